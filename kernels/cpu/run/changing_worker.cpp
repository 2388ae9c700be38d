#include "gaps/changed_gap_finder.h"
#include "growth/event_scan.h"
#include "reweighting/edge_weights.h"
#include "reweighting/reweighter.h"
#include "run/shot_answers.h"

namespace gpudecode {
namespace {

class ChangingWorker final : public Worker {
 public:
  ChangingWorker(const Graph& graph, const ChangeableTable& table, const Reweighting* reweighting)
      : graph_(graph),
        scanner_(graph, reweighting ? reweighting->scanned_mask : graph.decoded_mask),
        lengths_(graph, table),
        answers_(graph, lengths_.view(), &lengths_) {
    if (reweighting) reweighter_.emplace(*reweighting);
  }

  Failure decode(const Request& request, const Shots& shots, size_t first, size_t last,
                 const Results& results, const Checkpoint& checkpoint) override {
    for (size_t start = first; start < last; start += scanner_.group_size()) {
      const size_t wanted = std::min(scanner_.group_size(), last - start);
      const size_t count = scanner_.scan(shots, start, wanted, request.use_vectors);
      for (size_t place = 0; place < count; place++) {
        if (!answer(request, scanner_.events_of(place), results, start + place, checkpoint)) {
          return {Failure::Cause::kNoCorrection, start + place};
        }
      }
      if (count < wanted) return {Failure::Cause::kNotABit, start + count};
    }
    return {};
  }

  bool decode_events(const Request& request, std::span<const Node> events, const Results& results,
                     const Checkpoint& checkpoint) override {
    return answer(request, events, results, 0, checkpoint);
  }

 private:
  bool answer(const Request& request, std::span<const Node> events, const Results& results,
              size_t shot, const Checkpoint& checkpoint) {
    lengths_.restore();
    if (request.weights) return answer_with_weights(request, events, results, shot, checkpoint);
    if (!reweighter_->run(events, lengths_, request.use_shortcuts) ||
        !answers_.predict(request, reweighter_->events(), results, shot)) {
      return false;
    }
    if (results.first_corrections) {
      const std::span<const EdgeId> edges = reweighter_->first_correction();
      results.first_corrections[shot].assign(edges.begin(), edges.end());
    }
    for (const uint32_t observable : reweighter_->flipped_observables()) {
      results.predictions[shot * graph_.num_observables + observable] ^= 1;
    }
    answers_.find_gaps(request, results, shot, checkpoint);
    return true;
  }

  // Removing edges can change which components are decoded, and which side of the cut is which.
  // Only the statistics, and whether a shot has a correction, can tell.
  bool answer_with_weights(const Request& request, std::span<const Node> events,
                           const Results& results, size_t shot, const Checkpoint& checkpoint) {
    using Outcome = EdgeWeights::Outcome;
    const Outcome outcome = request.weights->apply(graph_, shot, request.step_db, lengths_);
    const bool serves =
        outcome == Outcome::kSet || (outcome == Outcome::kSetWithRemovals && !results.stats);
    if (serves && answers_.predict(request, events, results, shot)) {
      answers_.find_gaps(request, results, shot, checkpoint);
    } else {
      request.weights->needs_rebuilding[shot] = 1;
    }
    return true;
  }

  const Graph& graph_;
  EventScanner scanner_;
  ShotLengths lengths_;
  ShotAnswers<ChangeableBlock, ChangedGapFinder> answers_;
  std::optional<Reweighter> reweighter_;
};

}  // namespace

std::unique_ptr<Worker> make_changing_worker(const Graph& graph, const ChangeableTable& table,
                                             const Reweighting* reweighting) {
  return std::make_unique<ChangingWorker>(graph, table, reweighting);
}

std::vector<int32_t> list_changed_lengths(const Graph& graph, const ChangeableTable& table,
                                          const Reweighting& reweighting, const Shots& shots) {
  EventScanner scanner(graph, reweighting.scanned_mask);
  ShotLengths lengths(graph, table);
  Reweighter reweighter(reweighting);
  std::vector<int32_t> rows;
  for (size_t shot = 0; shot < shots.count; shot++) {
    scanner.scan(shots, shot, 1, false);
    lengths.restore();
    reweighter.run(scanner.events_of(0), lengths, true);
    for (const EdgeId edge : lengths.changed())
      rows.insert(rows.end(), {int32_t(shot), int32_t(edge), lengths.of(edge)});
  }
  return rows;
}

}  // namespace gpudecode
