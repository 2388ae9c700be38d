#include <nanobind/stl/function.h>

#include "bindings/convert.h"
#include "windows/streams.h"

namespace gpudecode {
namespace {

// Returns the cause of a failure, and its shot. The streams move on only if there is none.
auto advance(const Schedule& schedule, const Request& request, Streams* streams,
             Array<const uint8_t, 2> shots, bool packed, int64_t first_detector, int64_t width,
             size_t first_window, size_t num_windows, Array<uint8_t, 2> predictions,
             std::optional<Array<double, 3>> gaps_db,
             std::optional<Array<int64_t, 2>> growth_rounds, std::optional<Array<bool, 2>> switched,
             unsigned threads) {
  const nb::gil_scoped_release no_gil;
  const StreamPiece piece{{shots.data(), shots.shape(0), shots.shape(1), packed},
                          first_detector,
                          width,
                          first_window,
                          num_windows};
  const WindowResults results{predictions.data(), data_of(gaps_db), data_of(growth_rounds),
                              reinterpret_cast<uint8_t*>(data_of(switched))};
  const Failure failure =
      advance_streams(schedule, request, piece, streams, results, threads, check_interrupt);
  return std::pair(int(failure.cause), failure.shot);
}

}  // namespace

void bind_windows(nb::module_& module) {
  using Fates = Array<const int32_t, 2>;
  nb::class_<WindowShape>(module, "WindowShape")
      .def(
          "__init__",
          [](WindowShape* self, GraphEngine& engine, Fates fates, Fates first_fates,
             Array<const uint8_t, 1> in_buffer, WindowShape::Matcher matcher) {
            WindowShape& shape = *new (self) WindowShape;
            shape.engine = &engine;
            shape.fates = to_vector<EdgeFate>(fates);
            shape.first_fates = to_vector<EdgeFate>(first_fates);
            shape.in_buffer = to_vector<uint8_t>(in_buffer);
            shape.matcher = std::move(matcher);
          },
          "engine"_a, "fates"_a, "first_fates"_a, "in_buffer"_a, "matcher"_a.none(),
          nb::keep_alive<1, 2>());
  nb::class_<Streams>(module, "Streams").def(nb::init<>());
  nb::class_<Schedule>(module, "Schedule")
      .def("__init__",
           [](Schedule* self, std::vector<std::shared_ptr<WindowShape>> shapes,
              Array<const int64_t, 2> windows, size_t redone) {
             new (self) Schedule{std::move(shapes), to_vector<Window>(windows), redone};
           })
      .def("advance", advance, "request"_a, "streams"_a.none(), "shots"_a, "packed"_a,
           "first_detector"_a, "width"_a, "first_window"_a, "num_windows"_a,
           "predictions"_a.noconvert(), "gaps_db"_a.noconvert().none(),
           "growth_rounds"_a.noconvert().none(), "switched"_a.noconvert().none(), "threads"_a);
}

}  // namespace gpudecode
