#include "bindings/convert.h"
#include "model/decomposition.h"
#include "model/matching_model.h"
#include "model/model_edges.h"
#include "model/symptom_hash.h"
#include "sampling/sampler.h"

namespace gpudecode {
namespace {

void bind_sampler(nb::module_& module) {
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
      .def("total_limits", array_of<uint64_t>(&Sampler::total_limits))
      .def("aliases", array_of<uint32_t>(&Sampler::aliases))
      .def("coin_limits", array_of<uint32_t>(&Sampler::coin_limits))
      .def("targets", array_of<uint32_t>(&Sampler::targets))
      .def("sample",
           [](const Sampler& sampler, uint64_t seed, uint64_t first_shot, size_t num_shots) {
             std::vector<uint8_t> rows(num_shots * sampler.row_bytes);
             for (size_t at = 0; at < num_shots; at++) {
               sampler.sample(seed, first_shot + at, &rows[at * sampler.row_bytes]);
             }
             return to_numpy<uint8_t>(rows);
           });
}

// Each error taken whole: its chance, and its detectors and then its observables as one list.
// It takes one error in `stride`, by a hash of its place, so that no period is favoured.
auto whole_errors(const Model& model, uint64_t stride) {
  const uint64_t first_observable = uint64_t(measure_model(model.instructions).detectors);
  std::vector<double> chances;
  std::vector<int64_t> starts{0};
  std::vector<int32_t> targets;
  uint64_t place = 0;
  for_each_error(model.instructions, 0, [&](const Instruction& error, uint64_t shift) {
    if (stride > 1 && mixed(++place) % stride) return;
    const ErrorPart whole = whole_error(error);
    for (const uint64_t detector : whole.detectors) targets.push_back(int32_t(detector + shift));
    for (const uint64_t k : whole.observables) targets.push_back(int32_t(first_observable + k));
    chances.push_back(error.probability);
    starts.push_back(int64_t(targets.size()));
  });
  return std::tuple(to_numpy<double>(chances), to_numpy<int32_t>(targets),
                    to_numpy<int64_t>(starts));
}

// For each outermost repeat block: the detectors shifted since the one before, and in each pass.
auto block_shifts(const Model& model) {
  std::vector<std::pair<double, double>> shifts;
  double before = 0;
  for (const Instruction& one : model.instructions) {
    if (one.kind == Instruction::Kind::kShift) before += double(one.count);
    if (one.kind == Instruction::Kind::kRepeat)
      shifts.emplace_back(std::exchange(before, 0), measure_model(one.body).shift);
  }
  return shifts;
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
      .def("block_shifts", block_shifts)
      .def("whole_errors", whole_errors, "stride"_a = 1)
      .def("is_graphlike_whole",
           [](const Model& model) { return is_graphlike_whole(model.instructions); })
      .def(
          "decomposed",
          [](const Model& model, bool forces) { return decompose(model.instructions, forces); },
          "forces"_a = false, NoGil())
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
          [](const Model& model, bool correlated, const Mask& heralds, bool are_conditional,
             bool is_for_cascade) {
            return merge_edges(model.instructions, {correlated, to_vector<uint8_t>(heralds),
                                                    are_conditional, is_for_cascade});
          },
          "correlated"_a, "heralds"_a, "are_conditional"_a, "is_for_cascade"_a = false, NoGil());
  nb::class_<MatchingModel>(module, "MatchingModel")
      .def_ro("text", &MatchingModel::text)
      .def("flipped_detectors", array_of<uint8_t>(&MatchingModel::flipped_detectors))
      .def("flipped_observables", array_of<uint8_t>(&MatchingModel::flipped_observables));
  nb::class_<ModelEdges>(module, "ModelEdges")
      .def("keys", array_of<int32_t>(&ModelEdges::keys))
      .def("probability", array_of<double>(&ModelEdges::probability))
      .def("edges_of_error",
           [](const ModelEdges& edges) {
             return std::pair(to_numpy<int32_t>(edges.edges_of_error.starts),
                              to_numpy<int32_t>(edges.edges_of_error.items));
           })
      .def_ro("joint", &ModelEdges::joint)
      .def_ro("heralded", &ModelEdges::heralded)
      .def_ro("labels", &ModelEdges::labels)
      .def_ro("hyperedge_chance", &ModelEdges::hyperedge_chance)
      .def_ro("first_hyperedge", &ModelEdges::first_hyperedge);
  nb::class_<PairChances>(module, "PairChances")
      .def("keys", array_of<int32_t>(&PairChances::keys))
      .def("chance", array_of<double>(&PairChances::chance));
  bind_sampler(module);
}

}  // namespace gpudecode
