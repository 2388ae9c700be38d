// Runs the engine outside Python, so that it can be built with sanitizers.
// Reads arrays from stdin, each led by its size in bytes, and writes results to stdout.
#include <cstdio>
#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#endif

#include "gaps/lane_sweeps.cpp"
#include "gaps/question.cpp"
#include "graph/graph.cpp"
#include "graph/neighbor_blocks.cpp"
#include "growth/event_scan.cpp"
#include "model/decomposition.cpp"
#include "model/matching_model.cpp"
#include "model/model_edges.cpp"
#include "model/model_text.cpp"
#include "platform.h"
#include "run/engine.cpp"
#include "sampling/counting.cpp"
#include "sampling/sampler.cpp"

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

void run_case() {
  const auto text = read_array<char>();
  const auto model = parse_model({text.data(), text.size()});
  write_array(merge_edges(model).probability);
  for (const std::string& made : {prepare_for_matching(model).text, decompose(model)}) {
    write_array(std::vector(made.begin(), made.end()));
  }

  const auto header = read_array<uint32_t>();
  const uint32_t num_shots = header[2], packed = header[3];
  Graph graph{};
  graph.num_detectors = header[0];
  for (uint32_t at = 0; at < header[1]; at++) graph.labels.push_back(read_array<uint32_t>());
  graph.edges = read_array<Edge>();
  graph.decoded_mask = read_array<uint8_t>();
  graph.flipped_detectors = read_array<uint8_t>();
  graph.flipped_observables = read_array<uint8_t>();
  const size_t width = graph.num_observables = uint32_t(graph.flipped_observables.size());
  const auto shots = read_array<uint8_t>();

  Engine engine(std::move(graph));
  const auto plan = plan_observable_gaps(engine.graph());
  for (int gap = 1; gap <= 4; gap++) {
    for (bool fast : {false, true}) {
      std::vector<uint8_t> predictions(num_shots * width);
      std::vector<double> gaps(num_shots * width);
      std::vector<ShotStats> stats(num_shots);
      const Request request{{GapKind(gap), plan.get(), header[4], fast}, 1, fast && cpu_has_avx2()};
      engine.decode(request, {shots.data(), num_shots, shots.size() / num_shots, bool(packed)},
                    {predictions.data(), gaps.data(), packed ? stats.data() : nullptr}, 2, [] {});
      write_array(predictions);
      write_array(gaps);
    }
  }
  const Request bounded{{GapKind::kBounded, plan.get(), header[4]}};
  const CountRequest counting{0, 0, num_shots, true, 0, 1};
  write_array(count_shots(engine, Sampler(model, 2), bounded, counting, 2, [] {}).totals);
}

int main() {
#ifdef _WIN32
  _setmode(0, _O_BINARY);
  _setmode(1, _O_BINARY);
#endif
  while (true) run_case();
}
