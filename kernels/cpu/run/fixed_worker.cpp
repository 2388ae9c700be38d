#include "gaps/gap_finder.h"
#include "gaps/lane_sweeps.h"
#include "growth/event_scan.h"
#include "run/shot_answers.h"
#include "run/sparse_shots.h"

namespace gpudecode {
namespace {

template <class Block>
class FixedWorker final : public Worker {
 public:
  FixedWorker(const Graph& graph, const NeighborTable<Block>& blocks)
      : graph_(graph),
        scanner_(graph, graph.decoded_mask),
        sparse_(graph, blocks, scanner_.group_size()),
        answers_(graph, blocks.view()) {}

  Failure decode(const Request& request, const Shots& shots, size_t first, size_t last,
                 const Results& results, const Checkpoint& checkpoint) override {
    return request.use_vectors ? decode_avx2(request, shots, first, last, results, checkpoint)
                               : decode_rows(request, shots, first, last, results, checkpoint);
  }

  bool decode_events(const Request& request, std::span<const Node> events, const Results& results,
                     const Checkpoint& checkpoint) override {
    if (!answers_.predict(request, events, results, 0)) return false;
    answers_.find_gaps(request, results, 0, checkpoint);
    return true;
  }

 private:
  GPUDECODE_FLATTEN GPUDECODE_AVX2 Failure decode_avx2(const Request& request, const Shots& shots,
                                                       size_t first, size_t last,
                                                       const Results& results,
                                                       const Checkpoint& checkpoint) {
    return decode_rows(request, shots, first, last, results, checkpoint);
  }

  Failure decode_rows(const Request& request, const Shots& shots, size_t first, size_t last,
                      const Results& results, const Checkpoint& checkpoint) {
    const bool sweeping = should_sweep(request, last - first);
    const bool screens = !results.stats && screen_.prepare(request);
    const bool settles = screens && graph_.num_observables <= kMaskBits && !results.corrections;
    const size_t width = screen_.slabs().size();
    if (screens) std::fill_n(results.gaps_db + first * width, (last - first) * width, INFINITY);
    sweeps_.clear();
    for (size_t start = first; start < last; start += scanner_.group_size()) {
      const size_t wanted = std::min(scanner_.group_size(), last - start);
      const size_t count = scanner_.scan(shots, start, wanted, request.use_vectors);
      const auto remaining = settles ? sparse_.settle(scanner_, count, screen_, results, start)
                                     : sparse_.leave_all(count);
      for (const uint32_t place : remaining) {
        const size_t shot = start + place;
        if (!answers_.predict(request, scanner_.events_of(place), results, shot)) {
          return {Failure::Cause::kNoCorrection, shot};
        }
        if (screens && screen_.rules_out_gaps(answers_.clusters().events())) continue;
        if (!sweeping) {
          answers_.find_gaps(request, results, shot, checkpoint);
        } else if (sweeps_.add_shot(answers_.clusters(), shot)) {
          sweep_gaps(request, results, checkpoint);
        }
      }
      if (count < wanted) return {Failure::Cause::kNotABit, start + count};
    }
    if (!sweeps_.shots().empty()) sweep_gaps(request, results, checkpoint);
    return {};
  }

  bool should_sweep(const Request& request, size_t num_shots) const {
    if (!request.use_shortcuts || request.gap != GapKind::kCluster || num_shots < 4) return false;
    const auto& questions = request.plan->questions;
    return std::all_of(questions.begin(), questions.end(),
                       [&](const auto& question) { return LaneSweeps::suits(graph_, *question); });
  }

  void sweep_gaps(const Request& request, const Results& results, const Checkpoint& checkpoint) {
    const size_t width = request.plan->questions.size();
    for (size_t column = 0; column < width; column++) {
      checkpoint();
      const auto answers = sweeps_.find(graph_, *request.plan->questions[column], request.limit(),
                                        results.stats != nullptr, request.use_vectors);
      const LaneSweeps::Answer* answer = answers.data();
      for (const size_t shot : sweeps_.shots()) {
        results.gaps_db[shot * width + column] = in_db(answer->gap, request);
        if (results.stats) results.stats[shot].visited_nodes += answer->visited_nodes;
        answer++;
      }
    }
    sweeps_.clear();
  }

  const Graph& graph_;
  EventScanner scanner_;
  Screen screen_;
  SparseShots<Block> sparse_;
  ShotAnswers<Block, GapFinder<Block>> answers_;
  LaneSweeps sweeps_;
};

}  // namespace

template <class Block>
std::unique_ptr<Worker> make_fixed_worker(const Graph& graph, const NeighborTable<Block>& blocks) {
  return std::make_unique<FixedWorker<Block>>(graph, blocks);
}

template std::unique_ptr<Worker> make_fixed_worker(const Graph&, const NeighborTable<NarrowBlock>&);
template std::unique_ptr<Worker> make_fixed_worker(const Graph&, const NeighborTable<WideBlock>&);

}  // namespace gpudecode
