#include "bindings/convert.h"
#include "cascade/graph_cascade.h"
#include "hypergraph/summands.h"
#include "hypergraph/tables.h"
#include "levels.h"

namespace gpudecode {
namespace {

using hypergraph::BeliefSchedule, hypergraph::Check, hypergraph::Hypergraph,
    hypergraph::HypergraphEngine;

// Schedules come as dictionaries, and each field is read by its name.
#define GPUDECODE_FIELD(name) .name = nb::cast<decltype(Fields::name)>(given[#name])

StageSchedule to_stage_schedule(const nb::dict& given) {
  using Fields = StageSchedule;
  return {GPUDECODE_FIELD(plain_bound),        GPUDECODE_FIELD(sifts_whole_shots),
          GPUDECODE_FIELD(skips_second_stage), GPUDECODE_FIELD(correlated_bound),
          GPUDECODE_FIELD(doubt_bound),        GPUDECODE_FIELD(margin_bound),
          GPUDECODE_FIELD(belief_turns),       GPUDECODE_FIELD(units_per_step),
          GPUDECODE_FIELD(steps_per_unit),     GPUDECODE_FIELD(belief_bound),
          GPUDECODE_FIELD(most_passes),        GPUDECODE_FIELD(passes_per_event),
          GPUDECODE_FIELD(searches_exactly),   GPUDECODE_FIELD(noise),
          GPUDECODE_FIELD(sure_gap),           GPUDECODE_FIELD(margin_per_pass),
          GPUDECODE_FIELD(doubtful_gap)};
}

BeliefSchedule to_belief_schedule(const nb::dict& given) {
  using Fields = BeliefSchedule;
  return {GPUDECODE_FIELD(units_per_step),   GPUDECODE_FIELD(reach),
          GPUDECODE_FIELD(scaling),          GPUDECODE_FIELD(easy_iterations),
          GPUDECODE_FIELD(first_iterations), GPUDECODE_FIELD(restart_iterations),
          GPUDECODE_FIELD(patience),         GPUDECODE_FIELD(most_searches),
          GPUDECODE_FIELD(candidates),       GPUDECODE_FIELD(candidates_per_violation),
          GPUDECODE_FIELD(sure_margin),      GPUDECODE_FIELD(rival_margin)};
}

Calibration to_calibration(const nb::dict& given, Numbers most_gaps, Numbers offsets) {
  using Fields = rules::Calibration;
  return {{GPUDECODE_FIELD(rival_slope), GPUDECODE_FIELD(floor), GPUDECODE_FIELD(ceiling),
           GPUDECODE_FIELD(per_doubt), GPUDECODE_FIELD(per_size), GPUDECODE_FIELD(easy_ceiling),
           GPUDECODE_FIELD(easy_per_size), GPUDECODE_FIELD(near_gap),
           GPUDECODE_FIELD(for_near_rival), GPUDECODE_FIELD(widest), GPUDECODE_FIELD(offset_shift)},
          to_vector<Steps>(most_gaps),
          to_vector<Steps>(offsets)};
}

FaultTable to_faults(const Listed& detectors, const Listed& observables, const Numbers& weights) {
  FaultTable faults{
      to_lists<Node>(detectors), to_lists<uint32_t>(observables), to_vector<Steps>(weights), {}};
  faults.index();
  return faults;
}

std::shared_ptr<Cascade> graph_cascade(nb::dict schedule, Graph& graph, Numbers decoded_edge,
                                       Array<const uint8_t, 1> sides, Listed partners,
                                       Listed herald_updates, FaultTable& faults,
                                       Numbers fault_of_edge, Listed pairs, Listed edges_of_fault,
                                       Array<const int32_t, 2> places, Numbers layers,
                                       Array<const int32_t, 2> tiles) {
  auto tables = std::make_shared<GraphCascade>();
  tables->schedule = to_stage_schedule(schedule);
  tables->graph = std::move(graph);
  tables->decoded_edge = to_vector<int32_t>(decoded_edge);
  tables->side_of_detector = to_vector<uint8_t>(sides);
  tables->partners = to_lists<Update>(partners);
  tables->herald_updates = to_lists<Update>(herald_updates);
  tables->faults = std::move(faults);
  tables->fault_of_edge = to_vector<Fault>(fault_of_edge);
  tables->pairs = to_lists<EdgePair>(pairs);
  tables->edges_of_fault = to_lists<EdgeId>(edges_of_fault);
  tables->places = to_vector<EdgePlaces>(places);
  tables->layer_of_detector = to_vector<int32_t>(layers);
  tables->tiles = to_vector<Tile>(tiles);
  tables->index();
  return tables;
}

// For the GPU: the arrays of a BeliefGraph, and then each check's level.
auto belief_graph(const Cascade& cascade, std::optional<size_t> tile) {
  const BeliefGraph& graph = static_cast<const GraphCascade&>(cascade).belief_graph(tile);
  Lists<uint32_t> edges_of_check = graph.ends;
  for (uint32_t& end : edges_of_check.items) end /= 2;
  const auto of = [](const auto& values) { return to_numpy<int32_t>(values); };
  return std::tuple(of(graph.detectors), of(graph.edges), of(graph.ends.starts),
                    of(graph.ends.items), of(graph.weights), of(graph.partners.starts),
                    of(graph.partners.items), of(levels_of(edges_of_check, graph.edges.size())));
}

Hypergraph to_hypergraph(nb::dict schedule, FaultTable& columns, Listed rows, Numbers checks,
                         Array<const int32_t, 2> tiles, Listed herald_updates) {
  Hypergraph graph{to_belief_schedule(schedule),
                   std::move(columns),
                   to_lists<Fault>(rows),
                   to_vector<int32_t>(checks),
                   to_lists<Update>(herald_updates),
                   {}};
  for (const auto [low, buffer, cut, high] : to_vector<std::array<Check, 4>>(tiles))
    graph.add_tile(low, buffer, cut, high);
  return graph;
}

void make_hypergraph_engine(HypergraphEngine* self, const ShotLayout& shots, Hypergraph& main,
                            Hypergraph* first, Listed updates, Hypergraph* whole, Steps doubt,
                            Steps margin_bound, Numbers unseen_margins) {
  HypergraphEngine* tables = new (self) HypergraphEngine;
  tables->shots = shots;
  tables->main = std::move(main);
  if (first) tables->first = std::move(*first);
  tables->updates = to_lists<Update>(updates);
  if (whole) tables->whole = std::move(*whole);
  tables->doubt = doubt;
  tables->margin_bound = margin_bound;
  tables->unseen_margins = to_vector<Steps>(unseen_margins);
}

}  // namespace

void bind_cascade(nb::module_& module) {
  nb::class_<Cascade>(module, "Cascade").def("belief_graph", belief_graph, "tile"_a.none());
  nb::class_<Calibration>(module, "Calibration").def(nb::new_(&to_calibration));
  nb::class_<FaultTable>(module, "FaultTable")
      .def(nb::new_(&to_faults))
      .def("summands", [](const FaultTable& faults, Listed rows) {
        return to_numpy<int32_t>(hypergraph::find_summands(faults, to_lists<Fault>(rows)));
      });
  nb::class_<Hypergraph>(module, "Hypergraph").def(nb::new_(&to_hypergraph));
  nb::class_<HypergraphEngine, Engine>(module, "HypergraphEngine")
      .def("__init__", make_hypergraph_engine, "shots"_a, "main"_a, "first"_a.none(), "updates"_a,
           "whole"_a.none(), "doubt"_a, "margin_bound"_a, "unseen_margins"_a);
  module.def("graph_cascade", graph_cascade);
}

}  // namespace gpudecode
