#include "sampling/splitting.h"

#include <atomic>

#include "bindings/convert.h"
#include "sampling/few_faults.h"

namespace gpudecode {
namespace {

// Ends the stages that other threads are running.
struct StopSignal {
  std::atomic<bool> is_set{false};

  void operator()() const {
    if (is_set) throw std::runtime_error("The run was stopped.");
  }
};

}  // namespace

void bind_splitting(nb::module_& module) {
  module.attr("WRONG") = kWrong;
  nb::class_<StopSignal>(module, "StopSignal").def(nb::init<>()).def("set", [](StopSignal& signal) {
    signal.is_set = true;
  });
  nb::class_<ErrorProcess>(module, "ErrorProcess")
      .def(
          "__init__",
          [](ErrorProcess* self, const Model& model, const GraphEngine& engine) {
            new (self) ErrorProcess(model.instructions, engine);
          },
          NoGil())
      .def_prop_ro("power", &ErrorProcess::power)
      .def_prop_ro("total_rate", &ErrorProcess::total_rate);
  module.def(
      "decode_few_faults",
      [](GraphEngine& engine, const ErrorProcess& process, const Request& request, double bound_db,
         size_t most_pairs, const StopSignal& stop) {
        const auto [flagged, wrong] =
            decode_few_faults(engine, process, request, bound_db, most_pairs, std::cref(stop));
        return std::tuple(std::pair(flagged.least, flagged.most),
                          std::pair(wrong.least, wrong.most));
      },
      NoGil());
  nb::class_<StageTally>(module, "StageTally")
      .def_ro("tried", &StageTally::tried)
      .def_ro("accepted", &StageTally::accepted)
      .def_ro("flagged", &StageTally::flagged)
      .def_ro("wrong", &StageTally::wrong)
      .def_ro("found_no_correction", &StageTally::found_no_correction)
      .def("hits_by_chain", array_of<uint32_t>(&StageTally::hits_by_chain))
      .def("scores", array_of<Steps>(&StageTally::scores))
      .def("by_gap", array_of<double>(&StageTally::by_gap));
  nb::class_<Particles>(module, "Particles")
      .def(nb::init<GraphEngine&, const ErrorProcess&, const Request&, double, uint64_t>(),
           nb::keep_alive<1, 2>(), nb::keep_alive<1, 3>(), nb::keep_alive<1, 4>())
      .def(
          "advance",
          [](Particles& particles, Steps level, Steps next_level, size_t chains, size_t moves,
             double refresh, bool surveys, const StopSignal& stop) {
            return particles.advance({level, next_level, chains, moves, refresh, surveys},
                                     std::cref(stop));
          },
          NoGil());
}

}  // namespace gpudecode
