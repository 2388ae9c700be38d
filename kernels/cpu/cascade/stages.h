#pragma once

#include "cascade/third_stage.h"
#include "gaps/sweeps/lane_sweeps.h"

namespace gpudecode {

// Plain Union-Find, correlated Union-Find for a case that is in doubt, and then the third stage.
class Stages {
 public:
  Stages(const GraphCascade& tables, GraphEngine& engine)
      : tables_(tables),
        schedule_(tables.schedule),
        engine_(engine),
        graph_(engine.graph()),
        width_(graph_.num_observables),
        has_heralds_(engine.reweighting() && !engine.reweighting()->heralds.empty()),
        is_correlated_(engine.reweighting() && !engine.reweighting()->first.edges.empty()),
        first_gaps_(width_),
        with_priors_(LaneSweeps::kShots, width_),
        waiting_(LaneSweeps::kShots, width_) {}

  Worker& plain() {
    if (has_heralds_) return changing();
    if (!fixed_) fixed_ = engine_.make_worker(false);
    return *fixed_;
  }

  Request first_request(const Errand& errand) const {
    const int64_t wanted = errand.request.guides_splitting ? errand.request.bound_steps : 0;
    Request first = errand.bounded(std::max<int64_t>(schedule_.plain_bound, wanted));
    first.skips_first_pass = true;
    return first;
  }

  // Returns its gaps, or null if the case has no correction.
  const double* run_first(const Errand& errand, Case& one, bool wants_correction) {
    decoded_.clear();
    for (const Node event : one.events) {
      if (has_heralds_ || graph_.decodes(event)) decoded_.push_back(event);
    }
    const Results results{one.prediction.data(), first_gaps_.data(), nullptr,
                          wants_correction ? &one.correction : nullptr};
    Request request = first_request(errand);
    const OwnLengths own = errand.lengths_of(one);
    if (one.has_priors()) request.own_lengths = &own;
    Worker& worker = one.has_priors() ? changing() : plain();
    const bool is_explained = worker.decode_events(request, decoded_, results, errand.checkpoint);
    return is_explained ? first_gaps_.data() : nullptr;
  }

  // All the stages, for a case that has priors. Otherwise as `go_on`.
  bool take_with_priors(const Errand& errand, Case& one) {
    // A worker of its own, since the second stage may have cases waiting in the other.
    if (!for_priors_) for_priors_ = engine_.make_worker(true);
    if (!with_priors_.run(errand, *for_priors_, first_request(errand), one,
                          with_priors_.cases().size()))
      return false;
    with_priors_.add(one);
    if (with_priors_.is_full()) finish_first(errand);
    return true;
  }

  static void conclude_easy(Case& one) {
    one.stage = 1, one.evidence = {rules::kEasy, 0};
    std::ranges::fill(one.gaps, kFar);
  }

  Steps least_first_gap(const Errand& errand, const double* first_gaps) const {
    Steps least = kFar;
    for (size_t k = 0; first_gaps && k < width_; k++)
      least = std::min(least, errand.gap_within(k, first_gaps[k], schedule_.plain_bound));
    return least;
  }

  // The later stages. `first_gaps` is null if there was no first. Returns false if the case has no
  // correction. Otherwise it is done, now or by `finish`, and what is left in `one` means nothing.
  bool go_on(const Errand& errand, Case& one, const double* first_gaps) {
    // How far the first stage's gap fell short of its bound, and the number of events.
    const Steps shortfall = schedule_.plain_bound - least_first_gap(errand, first_gaps);
    const auto is_decoded = [&](Node event) { return graph_.decodes(event); };
    one.evidence = {std::clamp(shortfall, 0, rules::kMostEvidence),
                    int(std::ranges::count_if(one.events, is_decoded))};
    if (schedule_.skips_second_stage) return pass_on(errand, one), true;
    const size_t place = waiting_.cases().size();
    if (is_correlated_ && waiting_.run(errand, changing(), second_request(errand), one, place)) {
      had_first_stage_[place] = first_gaps;
      waiting_.add(one);
      if (waiting_.is_full()) finish_second(errand);
      return true;
    }
    // With no correlations, or with other events that nothing explains.
    const double* gaps = first_gaps && !errand.wants_corrections
                             ? first_gaps
                             : run_first(errand, one, errand.wants_corrections);
    one.stage = 1;
    if (gaps) sift(errand, one, gaps, false);
    return gaps;
  }

  void finish(const Errand& errand) {
    if (!with_priors_.cases().empty()) finish_first(errand);
    if (!waiting_.cases().empty()) finish_second(errand);
    if (third_) third_->finish(errand);
  }

 private:
  UnionFindWorker& changing() {
    if (!changing_) changing_ = engine_.make_worker(true);
    return *changing_;
  }

  void pass_on(const Errand& errand, Case& one) {
    if (!third_) third_.emplace(tables_, engine_, changing());
    third_->take(errand, one);
  }

  void finish_first(const Errand& errand) {
    with_priors_.finish(
        errand, *for_priors_, first_request(errand),
        [&](Case& one, size_t, std::span<const uint8_t> prediction, const double* gaps) {
          std::ranges::copy(prediction, one.prediction.begin());
          if (least_first_gap(errand, gaps) < kFar) return void(go_on(errand, one, gaps));
          conclude_easy(one);
          errand.done(one);
        });
  }

  Request second_request(const Errand& errand) const {
    Request second = errand.later(schedule_);
    if (!errand.wants_gaps && schedule_.most_passes == 0) second.gap = kNoGap;
    return second;
  }

  void finish_second(const Errand& errand) {
    waiting_.finish(
        errand, changing(), second_request(errand),
        [&](Case& one, size_t place, std::span<const uint8_t> prediction, const double* gaps) {
          const bool has_changed =
              had_first_stage_[place] && !std::ranges::equal(prediction, one.prediction);
          std::ranges::copy(prediction, one.prediction.begin());
          one.stage = 2;
          sift(errand, one, gaps, has_changed);
        });
  }

  void sift(const Errand& errand, Case& one, const double* gaps, bool is_doubtful) {
    for (size_t k = 0; k < width_; k++) {
      one.gaps[k] = errand.gap_within(k, gaps[k], schedule_.correlated_bound);
      is_doubtful |= one.gaps[k] <= schedule_.doubt_bound;
    }
    if (is_doubtful && schedule_.most_passes > 0 && one.stage == 1 + is_correlated_)
      return pass_on(errand, one);
    for (Steps& gap : one.gaps) gap = rules::gap_of_cluster_gap(gap);
    errand.done(one);
  }

  const GraphCascade& tables_;
  const StageSchedule schedule_;
  GraphEngine& engine_;
  const Graph& graph_;
  const size_t width_;
  const bool has_heralds_, is_correlated_;
  std::unique_ptr<UnionFindWorker> fixed_, changing_,
      for_priors_;  // These and the third stage are made on first use.
  std::optional<ThirdStage> third_;
  std::vector<double> first_gaps_;  // In steps.
  WaitingCases with_priors_;        // For the first stage's gaps.
  WaitingCases waiting_;            // For the second stage's gaps.
  bool had_first_stage_[LaneSweeps::kShots];
  std::vector<Node> decoded_;
};

}  // namespace gpudecode
