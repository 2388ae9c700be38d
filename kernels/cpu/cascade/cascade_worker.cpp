// Plain Union-Find on every shot, correlated on the doubtful ones, and an ensemble on the rest.
#include <cmath>

#include "cascade/ensemble.h"
#include "growth/event_scan.h"

namespace gpudecode {
namespace {

class CascadeWorker final : public Worker {
 public:
  CascadeWorker(const GraphCascade& tables, GraphEngine& engine)
      : tables_(tables),
        schedule_(tables.schedule),
        engine_(engine),
        graph_(engine.graph()),
        width_(graph_.num_observables),
        has_heralds_(engine.reweighting() && !engine.reweighting()->heralds.empty()),
        is_correlated_(engine.reweighting() && !engine.reweighting()->first.edges.empty()),
        scanner_(graph_, engine.scanned_mask()),
        second_gaps_(width_),
        second_prediction_(width_),
        margins_(width_),
        gaps_(width_) {}

  Failure decode(const Request& request, const Shots& all, size_t first, size_t last,
                 const Results& results, const Checkpoint& checkpoint) override {
    const Shots shots{all.data + first * all.row_bytes, all.count - first, all.row_bytes,
                      all.packed};
    size_t count = last - first;
    first_gaps_.resize(count * width_);
    Failure failure;
    const bool has_first_stage = schedule_.plain_bound >= 0;
    if (has_first_stage) {
      failure = plain().decode(first_request(request), shots, 0, count,
                               first_results(results, first), checkpoint);
      count = std::min(count, failure.shot);
      for (size_t row = 0; row < count; row++) write_easy_gaps(request, results, first + row);
      if (results.stages) std::fill_n(results.stages + first, count, 1);
    }
    // With no first stage every shot goes on, so they are scanned in groups.
    for (size_t row = 0, wanted = 1; row < count; row += wanted) {
      if (has_first_stage) {
        const auto doubt =
            std::find_if(first_gaps_.begin() + row * width_, first_gaps_.begin() + count * width_,
                         [](double gap) { return gap < INFINITY; });
        if (doubt == first_gaps_.begin() + count * width_) break;
        row = (doubt - first_gaps_.begin()) / width_;
      } else {
        wanted = std::min(scanner_.group_size(), count - row);
      }
      const size_t read = scanner_.scan(shots, row, wanted, request.uses.vectors);
      for (size_t at = 0; at < read; at++) {
        if (!go_on({request, results, checkpoint, scanner_.events_of(at), first + row + at},
                   has_first_stage ? first_gaps_.data() + row * width_ : nullptr))
          return {Failure::Cause::kNoCorrection, first + row + at};
      }
      if (read < wanted) return {Failure::Cause::kNotABit, first + row + read};
    }
    return failure ? Failure{failure.cause, first + failure.shot} : failure;
  }

  bool decode_events(const Request& request, std::span<const Node> events, const Results& results,
                     const Checkpoint& checkpoint) override {
    const Shot shot{request, results, checkpoint, events, 0};
    const bool has_first_stage = schedule_.plain_bound >= 0;
    if (!has_first_stage && !request.guides_splitting) return go_on(shot, nullptr);
    if (!run_first_stage(shot)) return false;
    const auto is_doubt = [&](double gap) { return gap <= schedule_.plain_bound; };
    const bool goes_on = !has_first_stage || std::ranges::any_of(first_gaps_, is_doubt);
    if (goes_on && !go_on(shot, has_first_stage ? first_gaps_.data() : nullptr)) return false;
    if (!goes_on) write_easy_gaps(request, results, 0);
    for (size_t k = 0; results.gaps_db && k < width_; k++) {
      double& gap = results.gaps_db[k];
      // Past the last stage's gaps, the first's lead the way.
      if (request.guides_splitting && gap == INFINITY)
        gap = std::max<double>(first_gaps_[k], schedule_.correlated_bound) * request.step_db;
    }
    return true;
  }

 private:
  struct Shot {
    const Request& request;
    const Results& results;
    const Checkpoint& checkpoint;
    std::span<const Node> events;
    size_t row;
  };

  Worker& correlated() {
    if (!changing_) changing_ = engine_.make_worker(true);
    return *changing_;
  }

  Worker& plain() {
    if (has_heralds_) return correlated();
    if (!fixed_) fixed_ = engine_.make_worker(false);
    return *fixed_;
  }

  // Its gaps come back in steps.
  static Request bounded(const Request& request, int64_t bound_steps) {
    return {{kBounded, request.survey, bound_steps, request.uses}};
  }

  Request first_request(const Request& request) const {
    const int64_t wanted = request.guides_splitting ? request.bound_steps : 0;
    Request first = bounded(request, std::max<int64_t>(schedule_.plain_bound, wanted));
    first.skips_first_pass = true;
    return first;
  }

  Results first_results(const Results& results, size_t row) {
    return {results.predictions + row * width_, first_gaps_.data(), nullptr,
            results.corrections ? results.corrections + row : nullptr};
  }

  void write_easy_gaps(const Request& request, const Results& results, size_t row) const {
    write_gaps(request, results, row, width_, {rules::kEasy, 0}, [](size_t) { return kFar; });
  }

  // How far the first stage's gap fell short of its bound, and the number of events.
  rules::Evidence evidence_of(const Shot& shot, const double* first_gaps) const {
    double shortfall = 0;
    for (size_t k = 0; first_gaps && k < width_; k++)
      shortfall = std::max(shortfall, schedule_.plain_bound - first_gaps[k]);
    const auto is_decoded = [&](Node event) { return graph_.decodes(event); };
    return {std::min(int(shortfall), rules::kMostEvidence),
            int(std::ranges::count_if(shot.events, is_decoded))};
  }

  bool run_first_stage(const Shot& shot) {
    decoded_.clear();
    for (const Node event : shot.events) {
      if (has_heralds_ || graph_.decodes(event)) decoded_.push_back(event);
    }
    first_gaps_.resize(width_);
    return plain().decode_events(first_request(shot.request), decoded_,
                                 first_results(shot.results, shot.row), shot.checkpoint);
  }

  // The later stages. `first_gaps` is null if there was no first. Returns false if the shot has no
  // correction.
  bool go_on(const Shot& shot, const double* first_gaps) {
    const Results& results = shot.results;
    uint8_t* prediction = results.predictions + shot.row * width_;
    uint8_t stage = 1;
    bool is_disputed = false;
    if (is_correlated_) {
      Request second = bounded(shot.request, schedule_.correlated_bound);
      if (!results.gaps_db && schedule_.most_passes == 0) second.gap = kNoGap;
      const Results own{second_prediction_.data(), second_gaps_.data(), nullptr,
                        results.corrections ? results.corrections + shot.row : nullptr};
      if (correlated().decode_events(second, shot.events, own, shot.checkpoint)) {
        stage = 2;
        is_disputed = first_gaps && !std::equal(prediction, prediction + width_, own.predictions);
        std::ranges::copy(second_prediction_, prediction);
      }
    }
    if (stage == 1) {  // With no correlations, or with other events that nothing explains.
      if (!first_gaps && !run_first_stage(shot)) return false;
      std::copy_n(first_gaps ? first_gaps : first_gaps_.data(), width_, second_gaps_.begin());
    }
    bool is_doubtful = is_disputed;
    for (size_t k = 0; k < width_; k++) {
      const bool is_within = second_gaps_[k] <= schedule_.correlated_bound;
      is_doubtful |= is_within;
      gaps_[k] = is_within ? rules::gap_of_cluster_gap(Steps(second_gaps_[k])) : kFar;
    }
    if (is_doubtful && schedule_.most_passes > 0 && stage == 1 + is_correlated_) {
      run_ensemble(shot, prediction);
      stage = 3;
    }
    if (results.stages) results.stages[shot.row] = stage;
    write_gaps(shot.request, results, shot.row, width_, evidence_of(shot, first_gaps),
               [&](size_t k) { return gaps_[k]; });
    return true;
  }

  // The surer a shot has become, the sooner it stops.
  void run_ensemble(const Shot& shot, uint8_t* prediction) {
    if (!ensemble_) ensemble_.emplace(tables_, engine_.reweighting());
    ensemble_->start(shot.events);
    std::copy_n(prediction, width_, second_prediction_.begin());
    const int32_t most = schedule_.most_passes;
    for (int32_t done = 0; done < most;) {
      shot.checkpoint();
      ensemble_->run_pass(done++, shot.request.uses.isolated_events);
      if (done < rules::kFewestPasses) continue;
      const int64_t least = weigh_classes(prediction, done);
      if (least * most >= int64_t{schedule_.sure_gap} * (most - done)) break;
    }
    if (!shot.results.corrections) return;
    std::vector<EdgeId>& correction = shot.results.corrections[shot.row];
    correction.clear();
    for (const Fault fault : ensemble_->found().best().faults) {
      for (const EdgeId edge : tables_.edges_of_fault[fault]) {
        if (tables_.decoded_edge[edge] >= 0) correction.push_back(tables_.decoded_edge[edge]);
      }
    }
    cancel_repeats(correction);
  }

  // Writes the prediction and the gaps as they stand. Returns how settled the shot is, in steps.
  int64_t weigh_classes(uint8_t* prediction, int64_t passes) {
    Explanations& found = ensemble_->found();
    std::ranges::copy(graph_.flipped_observables, prediction);
    for (const uint32_t k : ensemble_->flipped_observables()) prediction[k] ^= 1;
    found.flip(found.best().faults, prediction);
    std::ranges::fill(margins_, kFar);
    found.lower_margins(margins_);
    for (const Edge& edge : graph_.edges) {
      if (edge.high >= 0) break;  // No pass can find an error that has no detector.
      for (const uint32_t k : graph_.labels[edge.label])
        margins_[k] = std::min(margins_[k], edge.length);
    }
    int64_t settled = kFar;
    for (size_t k = 0; k < width_; k++) {
      const bool agrees = prediction[k] == second_prediction_[k];
      const Steps second = Steps(std::min<double>(second_gaps_[k], schedule_.correlated_bound));
      gaps_[k] = kFar;
      if (agrees && second < second_gaps_[k] && margins_[k] >= schedule_.margin_bound) continue;
      gaps_[k] = rules::gap_of_ensemble(margins_[k], second, agrees, schedule_.doubtful_gap);
      // That no other class has been found counts for little at first.
      const int64_t unseen = second + schedule_.margin_per_pass * passes;
      const Steps margin = Steps(
          std::min<int64_t>(margins_[k] < kFar ? margins_[k] : unseen, schedule_.margin_bound));
      settled = std::min<int64_t>(settled, rules::settledness(margin, second, agrees));
    }
    return settled;
  }

  const GraphCascade& tables_;
  const StageSchedule schedule_;
  GraphEngine& engine_;
  const Graph& graph_;
  const size_t width_;
  const bool has_heralds_, is_correlated_;
  EventScanner scanner_;
  std::unique_ptr<Worker> fixed_, changing_;  // These and the ensemble are made on first use.
  std::optional<Ensemble> ensemble_;
  std::vector<double> first_gaps_, second_gaps_;  // In steps.
  std::vector<uint8_t> second_prediction_;
  std::vector<Steps> margins_, gaps_;
  std::vector<Node> decoded_;
};

}  // namespace

std::unique_ptr<Worker> GraphCascade::make_worker(GraphEngine& engine) const {
  return std::make_unique<CascadeWorker>(*this, engine);
}

}  // namespace gpudecode
