#include "run/engine.h"

#include "bindings/convert.h"
#include "reweighting/edge_weights.h"
#include "run/staging.h"
#include "sampling/counting.h"

namespace gpudecode {
namespace {

void bind_survey(nb::module_& module) {
  using Loops = const LogicalLoops&;
  nb::class_<LogicalLoops>(module, "LogicalLoops")
      .def_ro("in_bulk", &LogicalLoops::in_bulk)
      .def_ro("num_boundaries", &LogicalLoops::num_boundaries)
      .def_prop_ro("num_potentials", [](Loops loops) { return loops.potentials.size(); })
      .def("bare", array_of<Steps>(&LogicalLoops::bare))
      .def("potentials", array_of<Steps>(&LogicalLoops::potentials))
      .def("boundary_of_edge",
           [](Loops loops) { return to_numpy<int32_t>(loops.boundary_of_edge.to_dense()); });
  nb::class_<Survey>(module, "Survey")
      .def_prop_ro("num_gaps", &Survey::num_gaps)
      .def_ro("has_bulk_loops", &Survey::has_bulk_loops)
      .def("bare", array_of<Steps>(&Survey::bare))
      .def_prop_ro("num_loop_sets", [](const Survey& survey) { return survey.loop_sets.size(); })
      .def(
          "loops", [](const Survey& survey, size_t at) { return survey.loop_sets.at(at).get(); },
          nb::rv_policy::reference_internal)
      .def("boundary_distance", array_of<Steps>(&Survey::boundary_distance));
  nb::class_<Request>(module, "Request")
      .def(
          "__init__",
          [](Request* self, int gap, const Survey* survey, int64_t bound_steps, double step_db,
             uint32_t shortcuts, const Calibration* calibration) {
            new (self) Request{{GapKind(gap), survey, bound_steps, Shortcuts(shortcuts)}, step_db};
            self->calibration = calibration;
          },
          "gap"_a, "survey"_a.none(), "bound_steps"_a, "step_db"_a, "shortcuts"_a = UINT32_MAX,
          "calibration"_a.none() = nb::none(), nb::keep_alive<1, 3>(), nb::keep_alive<1, 7>());
}

using Bytes = Array<const uint8_t, 1>;

ShotLayout to_layout(Node num_detectors, Bytes decoded_mask, Bytes flipped_detectors,
                     Bytes flipped_observables) {
  return {num_detectors, uint32_t(flipped_observables.size()), to_vector<uint8_t>(decoded_mask),
          to_vector<uint8_t>(flipped_detectors), to_vector<uint8_t>(flipped_observables)};
}

void make_graph(Graph* self, const ShotLayout& layout, Array<const int32_t, 2> edges,
                std::vector<std::vector<uint32_t>> labels, int32_t open_label) {
  Graph& graph = *new (self) Graph{};
  static_cast<ShotLayout&>(graph) = layout;
  graph.edges = to_vector<Edge>(edges);
  graph.labels = std::move(labels);
  graph.open_label = open_label;
}

void make_reweighting(Reweighting* self, Graph& first, Listed partners, Numbers heralds,
                      Listed updates, Listed first_updates, Listed flips) {
  Reweighting& tables = *new (self) Reweighting{};
  tables.first = std::move(first);
  tables.partners = to_lists<Update>(partners);
  tables.heralds = to_vector<Node>(heralds);
  tables.herald_updates = to_lists<Update>(updates);
  tables.herald_first_updates = to_lists<Update>(first_updates);
  tables.herald_flips = to_lists<uint32_t>(flips);
}

// Takes what the two arguments hold, to save a copy.
void make_engine(GraphEngine* self, Graph& graph, Reweighting* reweighting,
                 std::shared_ptr<Cascade> cascade) {
  const nb::gil_scoped_release no_gil;
  new (self) GraphEngine(std::move(graph),
                         reweighting ? std::optional(std::move(*reweighting)) : std::nullopt,
                         std::move(cascade));
}

// Values; starts and columns unless it is dense; each column's edge; and room for a mark by shot.
using WeightArrays = std::tuple<Array<const double, 1>, std::optional<Array<const int64_t, 1>>,
                                std::optional<Numbers>, Numbers, Array<uint8_t, 1>>;

using PriorArrays = std::tuple<Array<const int64_t, 1>, Array<const int32_t, 2>, Steps>;

EdgeWeights to_weights(const WeightArrays& arrays) {
  const auto& [values, starts, columns, edges, marks] = arrays;
  return {
      values.data(), data_of(starts), data_of(columns), {edges.data(), edges.size()}, marks.data()};
}

// Returns the cause of a failure and its shot, then each correction's size and all their edges.
auto decode(Engine& engine, Request request, Array<const uint8_t, 2> shots, bool packed,
            Array<uint8_t, 2> predictions, std::optional<Array<double, 2>> gaps_db,
            std::optional<Array<int64_t, 2>> stats, std::optional<Array<uint8_t, 1>> stages,
            unsigned threads, bool with_corrections, std::optional<WeightArrays> weight_arrays,
            std::optional<Array<int32_t, 2>> evidence, std::optional<PriorArrays> priors) {
  std::vector<std::vector<EdgeId>> corrections(with_corrections ? shots.shape(0) : 0);
  Results results{predictions.data(), data_of(gaps_db),
                  reinterpret_cast<ShotStats*>(data_of(stats)),
                  with_corrections ? corrections.data() : nullptr};
  results.stages = data_of(stages);
  results.evidence = reinterpret_cast<rules::Evidence*>(data_of(evidence));
  const EdgeWeights weights = weight_arrays ? to_weights(*weight_arrays) : EdgeWeights{};
  if (weight_arrays) request.weights = &weights;
  if (priors) {
    const auto& [starts, items, barred] = *priors;
    request.priors = {starts.data(), reinterpret_cast<const Update*>(items.data()), barred};
  }
  const Failure failure = [&] {
    const nb::gil_scoped_release no_gil;
    return engine.decode(request, {shots.data(), shots.shape(0), shots.shape(1), packed}, results,
                         threads, check_interrupt);
  }();
  using Flat = decltype(to_numpy<int32_t>(corrections[0]));
  std::optional<std::pair<Flat, Flat>> listed;
  if (with_corrections) {
    std::vector<uint32_t> sizes, edges;
    for (const auto& correction : corrections) {
      sizes.push_back(uint32_t(correction.size()));
      edges.insert(edges.end(), correction.begin(), correction.end());
    }
    listed = {to_numpy<int32_t>(sizes), to_numpy<int32_t>(edges)};
  }
  return std::tuple(int(failure.cause), failure.shot, listed);
}

// Straight from Python's buffers, since a call's overhead is much of one shot's time. `shot` holds
// integers. Returns false unless they are one row of bits that has a correction.
bool predict_one(Engine& engine, const Request& request, nb::handle shot, nb::handle prediction) {
  struct Buffer : Py_buffer {
    Buffer(nb::handle array, int flags) : Py_buffer{} {
      if (PyObject_GetBuffer(array.ptr(), this, flags) != 0) throw nb::python_error();
    }
    ~Buffer() { PyBuffer_Release(this); }
  };
  const Buffer given(shot, PyBUF_STRIDES), flips(prediction, PyBUF_WRITABLE);
  const size_t count = engine.layout().num_detectors;
  if (given.ndim != 1 || size_t(given.shape[0]) != count) return false;
  const uint8_t* bytes = static_cast<const uint8_t*>(given.buf);
  std::vector<uint8_t> narrowed(given.strides[0] == 1 && given.itemsize == 1 ? 0 : count);
  for (size_t at = 0; at < narrowed.size(); at++, bytes += given.strides[0]) {
    if (std::any_of(bytes + 1, bytes + given.itemsize, std::identity())) return false;
    narrowed[at] = bytes[0];
  }
  const nb::gil_scoped_release no_gil;
  return !engine.decode(request, {narrowed.empty() ? bytes : narrowed.data(), 1, count, false},
                        {static_cast<uint8_t*>(flips.buf), nullptr, nullptr}, 1, check_interrupt);
}

auto count(Engine& engine, const Sampler& sampler, const Request& request, uint64_t seed,
           uint64_t first_shot, size_t num_shots, bool with_stats, bool with_stages,
           double bound_db, size_t above_bound_place, Bytes postselected, unsigned threads) {
  const CountRequest counting{
      seed,        first_shot, num_shots,         with_stats,
      with_stages, bound_db,   above_bound_place, {postselected.data(), postselected.size()}};
  const Tally tally = [&] {
    const nb::gil_scoped_release no_gil;
    return count_shots(engine, sampler, request, counting, threads, check_interrupt);
  }();
  return std::tuple(tally.failure ? int64_t(tally.failure.shot) : -1,
                    to_numpy<uint64_t>(tally.totals), to_numpy<uint64_t>(tally.gap_counts),
                    to_numpy<uint64_t>(tally.round_counts));
}

// For packed shots that have a correction: rows of a shot, an edge, and its length in that shot.
auto changed_lengths(GraphEngine& engine, Array<const uint8_t, 2> shots) {
  std::vector<int32_t> rows;
  if (engine.reweighting()) {
    const nb::gil_scoped_release no_gil;
    rows = list_changed_lengths(engine.graph(), engine.changeable(), *engine.reweighting(),
                                {shots.data(), shots.shape(0), shots.shape(1), true});
  }
  return to_numpy<int32_t>(rows);
}

// For the GPU: first arcs, arcs, and if the graph fits narrow blocks, first blocks and blocks.
auto layout(const GraphEngine& engine, bool of_first_pass) {
  const Graph& graph = of_first_pass ? engine.reweighting()->first : engine.graph();
  NeighborTable<NarrowBlock> table;
  if (fits_narrow_blocks(graph)) table = make_neighbor_table<NarrowBlock>(graph);
  return std::tuple(to_numpy<int32_t>(graph.first_arc), to_numpy<int32_t>(graph.arcs),
                    to_numpy<uint32_t>(table.first_block), to_numpy<uint8_t>(table.blocks));
}

// Returns the first shot that is not all bits, or -1.
int64_t stage(Array<const uint8_t, 2> shots, bool packed, Array<uint32_t, 2> rows,
              unsigned threads) {
  const nb::gil_scoped_release no_gil;
  const Failure failure = stage_shots({shots.data(), shots.shape(0), shots.shape(1), packed},
                                      reinterpret_cast<uint8_t*>(rows.data()), threads);
  return failure ? int64_t(failure.shot) : -1;
}

}  // namespace

void bind_engine(nb::module_& module) {
  bind_survey(module);
  nb::class_<Graph>(module, "Graph").def("__init__", make_graph);
  nb::class_<Reweighting>(module, "Reweighting").def("__init__", make_reweighting);
  nb::class_<ShotLayout>(module, "ShotLayout").def(nb::new_(&to_layout));
  nb::class_<Engine>(module, "Engine")
      .def("count", count)
      .def("predict_one", predict_one)
      .def("decode", decode, "request"_a, "shots"_a, "packed"_a, "predictions"_a.noconvert(),
           "gaps_db"_a.noconvert().none(), "stats"_a.noconvert().none(),
           "stages"_a.noconvert().none(), "threads"_a, "with_corrections"_a,
           "weights"_a.noconvert().none(), "evidence"_a.noconvert().none() = nb::none(),
           "priors"_a.none() = nb::none());
  using Of = const GraphEngine&;
  nb::class_<GraphEngine, Engine>(module, "GraphEngine")
      .def("__init__", make_engine, "graph"_a, "reweighting"_a.none(), "cascade"_a.none())
      .def("changed_lengths", changed_lengths)
      .def(
          "survey_observables", [](Of engine) { return survey_observables(engine.graph()); },
          NoGil())
      .def("survey_pairs",
           [](Of engine, Array<const int32_t, 1> boundary_of_edge, uint32_t num_boundaries) {
             return survey_pairs(engine.graph(), to_vector<int32_t>(boundary_of_edge),
                                 num_boundaries);
           })
      .def_prop_ro("span", [](Of engine) { return engine.graph().span; })
      .def("layout", layout);
  module.def("stage_shots", stage, "shots"_a.noconvert(), "packed"_a, "rows"_a.noconvert(),
             "threads"_a);
}

}  // namespace gpudecode
