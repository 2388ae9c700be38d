// Runs the engine outside Python, so that it can be built with sanitizers.
// Reads arrays from stdin, each led by its size in bytes, and writes results to stdout.
#include <cstdio>
#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#endif

#include "engine_sources.h"  // Every file but the bindings. The test writes it.

using namespace gpudecode;

template <class T>
std::vector<T> read_array() {
  uint64_t bytes = 0;
  if (fread(&bytes, sizeof bytes, 1, stdin) != 1) exit(0);
  std::vector<T> values(bytes / sizeof(T));
  if (bytes && fread(values.data(), 1, bytes, stdin) != bytes) exit(2);
  return values;
}

template <class T>
void write_array(const std::vector<T>& values) {
  if (!values.empty()) fwrite(values.data(), sizeof(T), values.size(), stdout);
}

void read_layout(ShotLayout& layout) {
  layout.num_detectors = read_array<uint32_t>()[0];
  layout.decoded_mask = read_array<uint8_t>();
  layout.flipped_detectors = read_array<uint8_t>();
  layout.flipped_observables = read_array<uint8_t>();
  layout.num_observables = uint32_t(layout.flipped_observables.size());
}

Graph read_graph() {
  Graph graph{};
  read_layout(graph);
  graph.labels.resize(read_array<uint32_t>()[0]);
  for (auto& label : graph.labels) label = read_array<uint32_t>();
  graph.edges = read_array<Edge>();
  return graph;
}

template <class Item>
Lists<Item> read_lists() {
  return {read_array<uint32_t>(), read_array<Item>()};
}

Reweighting read_reweighting() {
  Reweighting tables{};
  tables.first = read_graph();
  tables.heralds = read_array<Node>();
  tables.partners = read_lists<Update>();
  tables.herald_updates = read_lists<Update>();
  tables.herald_first_updates = read_lists<Update>();
  tables.herald_flips = read_lists<uint32_t>();
  return tables;
}

void run_case() {
  const auto text = read_array<char>();
  const auto model = parse_model({text.data(), text.size()});
  for (bool correlated : {false, true})
    write_array(merge_edges(model, {correlated, find_detectors_apart(model)}).probability);
  write_array(find_heralds(model));
  for (const std::string& made : {prepare_for_matching(model).text, decompose(model, true)}) {
    write_array(std::vector(made.begin(), made.end()));
  }

  const auto header = read_array<uint32_t>();
  const uint32_t num_shots = header[0], packed = header[1], bound = header[2];
  Graph graph = read_graph();
  const size_t width = graph.num_observables;
  GraphEngine engine(std::move(graph),
                     header[3] ? std::optional(read_reweighting()) : std::nullopt);
  const auto shots = read_array<uint8_t>();
  const auto values = read_array<double>();  // Dense weights, or none.
  const auto edge_of_column = read_array<int32_t>();
  std::vector<uint8_t> needs_rebuilding(num_shots);
  const EdgeWeights weights{values.data(), nullptr, nullptr, edge_of_column,
                            needs_rebuilding.data()};

  const auto survey = survey_observables(engine.graph());
  for (const GapKind gap : {GPUDECODE_GAP_KINDS(GPUDECODE_GAP_CONSTANT)}) {
    for (bool fast : {false, true}) {
      std::vector<uint8_t> predictions(num_shots * width);
      std::vector<double> gaps(num_shots * width);
      std::vector<ShotStats> stats(num_shots);
      const Request request{{gap, survey.get(), bound, Shortcuts(fast ? UINT32_MAX : 0)},
                            1,
                            values.empty() ? nullptr : &weights};
      engine.decode(request, {shots.data(), num_shots, shots.size() / num_shots, bool(packed)},
                    {predictions.data(), gaps.data(), packed ? stats.data() : nullptr}, 2, [] {});
      write_array(predictions);
      write_array(gaps);
    }
  }
  const Request bounded{{kBounded, survey.get(), bound, Shortcuts()}};
  const CountRequest counting{0, 0, num_shots, true, false, 0, 1};
  write_array(count_shots(engine, Sampler(model, 2), bounded, counting, 2, [] {}).totals);
}

FaultTable read_faults() {
  FaultTable faults{read_lists<Node>(), read_lists<uint32_t>(), read_array<Steps>(), {}};
  faults.index();
  return faults;
}

std::optional<hypergraph::Hypergraph> read_hypergraph() {
  const auto schedule = read_array<hypergraph::BeliefSchedule>();
  if (schedule.empty()) return {};
  hypergraph::Hypergraph part{
      schedule[0], read_faults(), read_lists<Fault>(), read_array<int32_t>(), {}, {}};
  for (const auto [low, buffer, cut, high] : read_array<std::array<hypergraph::Check, 4>>())
    part.add_tile(low, buffer, cut, high);
  part.herald_updates = read_lists<Update>();
  hypergraph::find_summands(part.columns, part.rows);
  return part;
}

// These two read the arguments of their bindings, in order.
std::unique_ptr<Engine> read_hypergraph_engine() {
  auto tables = std::make_unique<hypergraph::HypergraphEngine>();
  read_layout(tables->shots);
  tables->main = *read_hypergraph();
  tables->first = read_hypergraph();
  tables->updates = read_lists<Update>();
  tables->whole = read_hypergraph();
  tables->doubt = read_array<Steps>()[0];
  tables->margin_bound = read_array<Steps>()[0];
  tables->unseen_margins = read_array<Steps>();
  return tables;
}

std::shared_ptr<Cascade> read_graph_cascade() {
  auto tables = std::make_shared<GraphCascade>();
  tables->schedule = read_array<StageSchedule>()[0];
  tables->graph = read_graph();
  tables->decoded_edge = read_array<int32_t>();
  tables->side_of_detector = read_array<uint8_t>();
  tables->partners = read_lists<Update>();
  tables->herald_updates = read_lists<Update>();
  tables->faults = read_faults();
  tables->fault_of_edge = read_array<Fault>();
  tables->pairs = read_lists<EdgePair>();
  tables->edges_of_fault = read_lists<EdgeId>();
  tables->places = read_array<EdgePlaces>();
  tables->layer_of_detector = read_array<int32_t>();
  tables->tiles = read_array<Tile>();
  tables->index();
  return tables;
}

void run_cascade_case() {
  const auto header = read_array<uint32_t>();
  const uint32_t num_shots = header[0];
  std::unique_ptr<Engine> engine;
  decltype(survey_observables(Graph{})) survey;
  if (header[2]) {
    engine = read_hypergraph_engine();
  } else {
    Graph graph = read_graph();
    auto tables = header[1] ? std::optional(read_reweighting()) : std::nullopt;
    auto made = std::make_unique<GraphEngine>(graph, std::move(tables), read_graph_cascade());
    survey = survey_observables(made->graph());
    engine = std::move(made);
  }
  const size_t width = engine->layout().num_observables;
  const auto shots = read_array<uint8_t>();
  for (bool fast : {false, true}) {
    std::vector<uint8_t> predictions(num_shots * width), stages(num_shots);
    std::vector<double> gaps(num_shots * width);
    std::vector<std::vector<EdgeId>> corrections(num_shots);
    Results results{predictions.data(), gaps.data(), nullptr, corrections.data()};
    results.stages = stages.data();
    engine->decode({{kBounded, survey.get(), 0, Shortcuts(fast ? UINT32_MAX : 0)}},
                   {shots.data(), num_shots, shots.size() / num_shots, false}, results, 2, [] {});
    write_array(predictions);
    write_array(gaps);
    write_array(stages);
  }
}

int main(int count, char**) {
#ifdef _WIN32
  _setmode(0, _O_BINARY);
  _setmode(1, _O_BINARY);
#endif
  while (true) count > 1 ? run_cascade_case() : run_case();
}
