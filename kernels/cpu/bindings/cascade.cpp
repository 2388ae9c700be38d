#include "bindings/convert.h"
#include "cascade/graph_cascade.h"
#include "hypergraph/summands.h"
#include "hypergraph/tables.h"

namespace gpudecode {
namespace {

using hypergraph::BeliefSchedule, hypergraph::Hypergraph, hypergraph::HypergraphCascade;

FaultTable to_faults(const Listed& detectors, const Listed& observables, const Numbers& weights) {
  FaultTable faults{
      to_lists<Node>(detectors), to_lists<uint32_t>(observables), to_vector<Steps>(weights), {}};
  faults.index();
  return faults;
}

std::shared_ptr<Cascade> graph_cascade(Numbers schedule, Graph& graph, Numbers decoded_edge,
                                       Array<const uint8_t, 1> sides, Listed partners,
                                       Listed herald_offers, FaultTable& faults,
                                       Numbers fault_of_edge, Listed pairs, Listed edges_of_fault) {
  auto tables = std::make_shared<GraphCascade>();
  tables->schedule = to_vector<StageSchedule>(schedule).at(0);
  tables->graph = std::move(graph);
  tables->graph.index();
  tables->decoded_edge = to_vector<int32_t>(decoded_edge);
  tables->side_of_detector = to_vector<uint8_t>(sides);
  tables->has_two_sides = std::ranges::count(tables->side_of_detector, 1) > 0;
  tables->partners = to_lists<Offer>(partners);
  tables->herald_offers = to_lists<Offer>(herald_offers);
  tables->faults = std::move(faults);
  tables->fault_of_edge = to_vector<Fault>(fault_of_edge);
  tables->pairs = to_lists<EdgePair>(pairs);
  tables->edges_of_fault = to_lists<EdgeId>(edges_of_fault);
  return tables;
}

Hypergraph to_hypergraph(Numbers schedule, FaultTable& columns, Listed rows, Numbers checks) {
  return {to_vector<BeliefSchedule>(schedule).at(0), std::move(columns), to_lists<Fault>(rows),
          to_vector<int32_t>(checks)};
}

std::shared_ptr<Cascade> hypergraph_cascade(Hypergraph& main, Hypergraph* first, Listed offers,
                                            Hypergraph* whole, Steps doubt, Steps margin_bound,
                                            Numbers unseen_margins) {
  auto tables = std::make_shared<HypergraphCascade>();
  tables->main = std::move(main);
  if (first) tables->first = std::move(*first);
  tables->offers = to_lists<Offer>(offers);
  if (whole) tables->whole = std::move(*whole);
  tables->doubt = doubt;
  tables->margin_bound = margin_bound;
  tables->unseen_margins = to_vector<Steps>(unseen_margins);
  return tables;
}

}  // namespace

void bind_cascade(nb::module_& module) {
  nb::class_<Cascade>(module, "Cascade");
  nb::class_<FaultTable>(module, "FaultTable")
      .def(nb::new_(&to_faults))
      .def("summands", [](const FaultTable& faults, Listed rows) {
        return to_numpy<int32_t>(hypergraph::find_summands(faults, to_lists<Fault>(rows)));
      });
  nb::class_<Hypergraph>(module, "Hypergraph").def(nb::new_(&to_hypergraph));
  module.def("hypergraph_cascade", hypergraph_cascade, "main"_a, "first"_a.none(), "offers"_a,
             "whole"_a.none(), "doubt"_a, "margin_bound"_a, "unseen_margins"_a);
  module.def("graph_cascade", graph_cascade);
}

}  // namespace gpudecode
