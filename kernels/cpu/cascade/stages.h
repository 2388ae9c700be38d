#pragma once

#include "cascade/third_stage.h"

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
        second_gaps_(width_),
        second_prediction_(width_) {}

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
    const bool is_explained = errand.run(one.has_priors() ? changing() : plain(),
                                         first_request(errand), one, decoded_, results);
    return is_explained ? first_gaps_.data() : nullptr;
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
    if (schedule_.skips_second_stage) return pass_on(errand, one);
    const double* gaps = second_gaps_.data();
    bool is_doubtful = false;
    if (is_correlated_ && run_second(errand, one)) {
      one.stage = 2;
      is_doubtful = first_gaps && one.prediction != second_prediction_;
      std::swap(one.prediction, second_prediction_);
    } else {  // With no correlations, or with other events that nothing explains.
      one.stage = 1;
      gaps = first_gaps && !errand.wants_corrections
                 ? first_gaps
                 : run_first(errand, one, errand.wants_corrections);
      if (!gaps) return false;
    }
    for (size_t k = 0; k < width_; k++) {
      one.gaps[k] = errand.gap_within(k, gaps[k], schedule_.correlated_bound);
      is_doubtful |= one.gaps[k] <= schedule_.doubt_bound;
    }
    if (is_doubtful && schedule_.most_passes > 0 && one.stage == 1 + is_correlated_)
      return pass_on(errand, one);
    for (Steps& gap : one.gaps) gap = rules::gap_of_cluster_gap(gap);
    errand.done(one);
    return true;
  }

  void finish(const Errand& errand) {
    if (third_) third_->finish(errand);
  }

 private:
  Worker& changing() {
    if (!changing_) changing_ = engine_.make_worker(true);
    return *changing_;
  }

  bool pass_on(const Errand& errand, Case& one) {
    if (!third_) third_.emplace(tables_, engine_, changing());
    third_->take(errand, one);
    return true;
  }

  bool run_second(const Errand& errand, Case& one) {
    Request second = errand.later(schedule_);
    if (!errand.wants_gaps && schedule_.most_passes == 0) second.gap = kNoGap;
    const Results results{second_prediction_.data(), second_gaps_.data(), nullptr,
                          errand.wants_corrections ? &one.correction : nullptr};
    return errand.run(changing(), second, one, one.events, results);
  }

  const GraphCascade& tables_;
  const StageSchedule schedule_;
  GraphEngine& engine_;
  const Graph& graph_;
  const size_t width_;
  const bool has_heralds_, is_correlated_;
  std::unique_ptr<Worker> fixed_, changing_;  // These and the third stage are made on first use.
  std::optional<ThirdStage> third_;
  std::vector<double> first_gaps_, second_gaps_;  // In steps.
  std::vector<uint8_t> second_prediction_;
  std::vector<Node> decoded_;
};

}  // namespace gpudecode
