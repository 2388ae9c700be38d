#include "bindings/convert.h"
#include "fitting/parities.h"

namespace gpudecode {
namespace {

Shots to_packed_shots(const Array<const uint8_t, 2>& rows) {
  return {rows.data(), rows.shape(0), rows.shape(1), true};
}

}  // namespace

void bind_fitting(nb::module_& module) {
  module.def(
      "count_odd_parities",
      [](Array<const uint8_t, 2> rows, Listed sets, Array<int64_t, 1> counts) {
        const Lists<Node> lists = to_lists<Node>(sets);
        const nb::gil_scoped_release no_gil;
        count_odd_parities(to_packed_shots(rows), lists, counts.data());
      },
      "rows"_a, "sets"_a, "counts"_a.noconvert());
  module.def(
      "count_coincidences",
      [](Array<const uint8_t, 2> rows, Array<uint32_t, 2> counts) {
        const nb::gil_scoped_release no_gil;
        count_coincidences(to_packed_shots(rows), counts.shape(1), counts.data());
      },
      "rows"_a, "counts"_a.noconvert());
}

}  // namespace gpudecode
