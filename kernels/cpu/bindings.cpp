// Converts between Python's types and the engine's. Python has already checked the values.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "model/decomposition.h"
#include "model/matching_model.h"
#include "model/model_edges.h"
#include "platform.h"
#include "run/engine.h"
#include "sampling/counting.h"
#include "sigterm.h"

namespace nb = nanobind;
using namespace nb::literals;
using namespace gpudecode;

namespace {

template <class T, size_t kDims>
using Array = nb::ndarray<T, nb::ndim<kDims>, nb::c_contig, nb::device::cpu>;
using NoGil = nb::call_guard<nb::gil_scoped_release>;

template <class T>
std::vector<T> to_vector(const Array<const T, 1>& array) {
  return {array.data(), array.data() + array.size()};
}

// Copies items, or structs made of them, into a flat array.
template <class Item, class T>
nb::object to_numpy(const std::vector<T>& values) {
  const size_t size = values.size() * sizeof(T) / sizeof(Item);
  static Item none{};
  Item* data = values.empty() ? &none : reinterpret_cast<Item*>(const_cast<T*>(values.data()));
  return nb::cast(nb::ndarray<nb::numpy, Item, nb::ndim<1>>(data, {size}), nb::rv_policy::copy);
}

void check_interrupt() {
  const nb::gil_scoped_acquire gil;
  if (PyErr_CheckSignals() != 0) throw nb::python_error();
}

// Instructions point into the text, so the two live together.
struct Model {
  const std::string text;
  const std::vector<Instruction> instructions;
  explicit Model(std::string source) : text(std::move(source)), instructions(parse_model(text)) {}
};

void bind_model(nb::module_& module) {
  nb::class_<Model>(module, "Model")
      .def(nb::init<std::string>(), NoGil())
      .def("size",
           [](const Model& model) {
             const ModelSize size = measure_model(model.instructions);
             return std::tuple(size.detectors, size.observables, size.instructions);
           })
      .def("is_graphlike_whole",
           [](const Model& model) { return is_graphlike_whole(model.instructions); })
      .def(
          "decomposed", [](const Model& model) { return decompose(model.instructions); }, NoGil())
      .def(
          "for_matching",
          [](const Model& model) { return prepare_for_matching(model.instructions); }, NoGil())
      .def("edges", [](const Model& model) { return merge_edges(model.instructions); }, NoGil());
  nb::class_<MatchingModel>(module, "MatchingModel")
      .def_ro("text", &MatchingModel::text)
      .def("flipped_detectors",
           [](const MatchingModel& model) { return to_numpy<uint8_t>(model.flipped_detectors); })
      .def("flipped_observables",
           [](const MatchingModel& model) { return to_numpy<uint8_t>(model.flipped_observables); });
  using Edges = const ModelEdges&;
  nb::class_<ModelEdges>(module, "ModelEdges")
      .def("keys", [](Edges edges) { return to_numpy<int32_t>(edges.keys); })
      .def("probability", [](Edges edges) { return to_numpy<double>(edges.probability); })
      .def_ro("labels", &ModelEdges::labels)
      .def_ro("first_hyperedge", &ModelEdges::first_hyperedge);
}

void bind_plan(nb::module_& module) {
  using Asked = const Question&;
  nb::class_<Question>(module, "Question")
      .def_ro("asks_loop", &Question::asks_loop)
      .def_ro("num_boundaries", &Question::num_boundaries)
      .def("bare", [](Asked asked) { return to_numpy<Steps>(asked.bare); })
      .def("potentials", [](Asked asked) { return to_numpy<Steps>(asked.potentials); })
      .def("boundary_of_edge",
           [](Asked asked) { return to_numpy<int32_t>(asked.boundary_of_edge); });
  nb::class_<GapPlan>(module, "GapPlan")
      .def_prop_ro("num_answers", &GapPlan::num_answers)
      .def_prop_ro("has_bulk_loops", &GapPlan::has_bulk_loops)
      .def("bare", [](const GapPlan& plan) { return to_numpy<Steps>(plan.bare()); })
      .def_prop_ro("num_questions", [](const GapPlan& plan) { return plan.questions.size(); })
      .def(
          "question", [](const GapPlan& plan, size_t at) { return plan.questions.at(at).get(); },
          nb::rv_policy::reference_internal)
      .def("boundary_distance",
           [](const GapPlan& plan) { return to_numpy<Steps>(plan.boundary_distance); });
  nb::class_<Request>(module, "Request")
      .def(
          "__init__",
          [](Request* self, int gap, const GapPlan* plan, int64_t bound_steps, double step_db,
             bool use_shortcuts, bool use_vectors) {
            new (self) Request{{GapKind(gap), plan, bound_steps, use_shortcuts},
                               step_db,
                               use_vectors && cpu_has_avx2()};
          },
          "gap"_a, "plan"_a.none(), "bound_steps"_a, "step_db"_a, "use_shortcuts"_a,
          "use_vectors"_a, nb::keep_alive<1, 3>());
}

void make_engine(Engine* self, Node num_detectors, Array<const int32_t, 2> edges,
                 std::vector<std::vector<uint32_t>> labels, Array<const uint8_t, 1> decoded_mask,
                 Array<const uint8_t, 1> flipped_detectors,
                 Array<const uint8_t, 1> flipped_observables) {
  Graph graph{};
  graph.num_detectors = num_detectors;
  graph.num_observables = uint32_t(flipped_observables.size());
  const auto* rows = reinterpret_cast<const Edge*>(edges.data());
  graph.edges.assign(rows, rows + edges.shape(0));
  graph.labels = std::move(labels);
  graph.decoded_mask = to_vector(decoded_mask);
  graph.flipped_detectors = to_vector(flipped_detectors);
  graph.flipped_observables = to_vector(flipped_observables);
  const nb::gil_scoped_release no_gil;
  new (self) Engine(std::move(graph));
}

std::pair<int, size_t> decode(Engine& engine, const Request& request, Array<const uint8_t, 2> shots,
                              bool packed, Array<uint8_t, 2> predictions,
                              std::optional<Array<double, 2>> gaps_db,
                              std::optional<Array<int64_t, 2>> stats, unsigned threads) {
  const Results results{predictions.data(), gaps_db ? gaps_db->data() : nullptr,
                        stats ? reinterpret_cast<ShotStats*>(stats->data()) : nullptr};
  const nb::gil_scoped_release no_gil;
  const Failure failure =
      engine.decode(request, {shots.data(), shots.shape(0), shots.shape(1), packed}, results,
                    threads, check_interrupt);
  return {int(failure.cause), failure.shot};
}

auto count(Engine& engine, const Sampler& sampler, const Request& request, uint64_t seed,
           uint64_t first_shot, size_t num_shots, bool with_stats, double bound_db,
           size_t above_bound_place, unsigned threads) {
  const CountRequest counting{seed, first_shot, num_shots, with_stats, bound_db, above_bound_place};
  const Tally tally = [&] {
    const nb::gil_scoped_release no_gil;
    return count_shots(engine, sampler, request, counting, threads, check_interrupt);
  }();
  return std::tuple(tally.failure ? int64_t(tally.failure.shot) : -1,
                    to_numpy<uint64_t>(tally.totals), to_numpy<uint64_t>(tally.gap_counts),
                    to_numpy<uint64_t>(tally.round_counts));
}

void bind_sampler(nb::module_& module) {
  using Of = const Sampler&;
  nb::class_<Sampler>(module, "Sampler")
      .def(
          "__init__",
          [](Sampler* self, const Model& model, int format) {
            new (self) Sampler(model.instructions, format);
          },
          NoGil())
      .def_ro("first_observable", &Sampler::first_observable)
      .def_ro("row_bytes", &Sampler::row_bytes)
      .def_ro("least_total", &Sampler::least_total)
      .def("total_limits", [](Of sampler) { return to_numpy<uint64_t>(sampler.total_limits); })
      .def("aliases", [](Of sampler) { return to_numpy<uint32_t>(sampler.aliases); })
      .def("coin_limits", [](Of sampler) { return to_numpy<uint32_t>(sampler.coin_limits); })
      .def("targets", [](Of sampler) { return to_numpy<uint32_t>(sampler.targets); })
      .def("sample", [](Of sampler, uint64_t seed, uint64_t first_shot, size_t num_shots) {
        std::vector<uint8_t> rows(num_shots * sampler.row_bytes);
        for (size_t at = 0; at < num_shots; at++) {
          sampler.sample(seed, first_shot + at, &rows[at * sampler.row_bytes]);
        }
        return to_numpy<uint8_t>(rows);
      });
}

void bind_engine(nb::module_& module) {
  using Of = const Engine&;
  nb::class_<Engine>(module, "Engine")
      .def("__init__", make_engine)
      .def("count", count)
      .def("decode", decode, "request"_a, "shots"_a, "packed"_a, "predictions"_a.noconvert(),
           "gaps_db"_a.noconvert().none(), "stats"_a.noconvert().none(), "threads"_a)
      .def(
          "plan_observable_gaps", [](Of engine) { return plan_observable_gaps(engine.graph()); },
          NoGil())
      .def("plan_pair_gaps",
           [](Of engine, Array<const int32_t, 1> boundary_of_edge, uint32_t num_boundaries) {
             return plan_pair_gaps(engine.graph(), to_vector(boundary_of_edge), num_boundaries);
           })
      .def_prop_ro("span", [](Of engine) { return engine.graph().span; })
      .def("first_arc", [](Of engine) { return to_numpy<int32_t>(engine.graph().first_arc); })
      .def("arcs", [](Of engine) { return to_numpy<int32_t>(engine.graph().arcs); });
}

}  // namespace

NB_MODULE(_native, module) {
  module.attr("FAR") = kFar;
  module.def("cpu_has_avx2", cpu_has_avx2);
  module.def("enforce_sigterm", enforce_sigterm);
  bind_model(module);
  bind_plan(module);
  bind_sampler(module);
  bind_engine(module);
}
