#include "bindings/convert.h"
#include "model/decomposition.h"
#include "model/matching_model.h"
#include "model/model_edges.h"
#include "sampling/sampler.h"

namespace gpudecode {
namespace {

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

// Each error taken whole: its chance, and its detectors and then its observables as one list.
auto whole_errors(const Model& model) {
  const uint64_t first_observable = uint64_t(measure_model(model.instructions).detectors);
  std::vector<double> chances;
  std::vector<int64_t> starts{0};
  std::vector<int32_t> targets;
  for_each_error(model.instructions, 0, [&](const Instruction& error, uint64_t shift) {
    const ErrorPart whole = whole_error(error);
    for (const uint64_t detector : whole.detectors) targets.push_back(int32_t(detector + shift));
    for (const uint64_t k : whole.observables) targets.push_back(int32_t(first_observable + k));
    chances.push_back(error.probability);
    starts.push_back(int64_t(targets.size()));
  });
  return std::tuple(to_numpy<double>(chances), to_numpy<int32_t>(targets),
                    to_numpy<int64_t>(starts));
}

}  // namespace

void bind_model(nb::module_& module) {
  using Mask = Array<const bool, 1>;
  nb::class_<Model>(module, "Model")
      .def(nb::init<std::string>(), NoGil())
      .def("size",
           [](const Model& model) {
             const ModelSize size = measure_model(model.instructions);
             return std::tuple(size.detectors, size.observables, size.instructions);
           })
      .def("shift", [](const Model& model) { return measure_model(model.instructions).shift; })
      .def("whole_errors", whole_errors)
      .def("is_graphlike_whole",
           [](const Model& model) { return is_graphlike_whole(model.instructions); })
      .def(
          "decomposed", [](const Model& model) { return decompose(model.instructions); }, NoGil())
      .def(
          "for_matching",
          [](const Model& model, bool rejoins) {
            return prepare_for_matching(model.instructions, rejoins);
          },
          "rejoins"_a = true, NoGil())
      .def("detectors_apart",
           [](const Model& model) {
             return to_numpy<bool>(find_detectors_apart(model.instructions));
           })
      .def("find_heralds",
           [](const Model& model) { return to_numpy<bool>(find_heralds(model.instructions)); })
      .def("herald_chances",
           [](const Model& model, Mask heralds) {
             return to_numpy<double>(
                 sum_herald_chances(model.instructions, to_vector<uint8_t>(heralds)));
           })
      .def("with_heralds_apart",
           [](const Model& model, Mask heralds) {
             return set_heralds_apart(model.instructions, to_vector<uint8_t>(heralds));
           })
      .def(
          "edges",
          [](const Model& model, bool correlated, const Mask& heralds, bool are_conditional) {
            return merge_edges(model.instructions, correlated, to_vector<uint8_t>(heralds),
                               are_conditional);
          },
          NoGil());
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
      .def_ro("joint", &ModelEdges::joint)
      .def_ro("heralded", &ModelEdges::heralded)
      .def_ro("labels", &ModelEdges::labels)
      .def_ro("first_hyperedge", &ModelEdges::first_hyperedge);
  nb::class_<PairChances>(module, "PairChances")
      .def("keys", [](const PairChances& pairs) { return to_numpy<int32_t>(pairs.keys); })
      .def("chance", [](const PairChances& pairs) { return to_numpy<double>(pairs.chance); });
  bind_sampler(module);
}

}  // namespace gpudecode
