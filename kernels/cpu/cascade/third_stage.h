#pragma once

#include "cascade/ensemble.h"
#include "cascade/waiting_cases.h"

namespace gpudecode {

// Beliefs and one more pass of Union-Find, and then an ensemble for what is still in doubt.
class ThirdStage {
 public:
  // `changing` is Union-Find on the engine's graph, with lengths that can change.
  ThirdStage(const GraphCascade& tables, const GraphEngine& engine, UnionFindWorker& changing)
      : tables_(tables),
        schedule_(tables.schedule),
        graph_(engine.graph()),
        reweighting_(engine.reweighting()),
        width_(graph_.num_observables),
        changing_(changing),
        narrow_beliefs_(tables),
        wide_beliefs_(tables),
        ensemble_(tables, reweighting_),
        waiting_(EdgeBeliefs<2>::kShots, width_),
        earlier_(width_),
        margins_(width_),
        gaps_(width_),
        flips_(rules::kMostClasses * width_) {}

  // The case may wait for others, to fill the lanes. What is left in `one` means nothing.
  void take(const Errand& errand, Case& one) {
    one.stage = 3;
    if (schedule_.belief_turns == 0) {
      for (size_t k = 0; k < width_; k++) {
        earlier_.gaps[k] = one.gaps[k] <= schedule_.doubt_bound ? one.gaps[k] : kFar;
        one.gaps[k] = rules::gap_of_cluster_gap(one.gaps[k]);
      }
      run_ensemble(errand, one, {});
      return errand.done(one);
    }
    waiting_.add(one);
    if (waiting_.is_full()) finish(errand);
  }

  void finish(const Errand& errand) {
    const int count = int(waiting_.cases().size());
    if (count == 0) return;
    count > narrow_beliefs_.kShots ? believe(errand, wide_beliefs_, count)
                                   : believe(errand, narrow_beliefs_, count);
  }

 private:
  template <class Beliefs>
  void believe(const Errand& errand, Beliefs& beliefs, int count) {
    errand.checkpoint();
    beliefs.start(tables_.belief_graph(errand.tile));
    for (int lane = 0; lane < count; lane++) load(beliefs, lane);
    beliefs.run(count, errand.request.uses.vectors);
    Request request = errand.later(schedule_);
    request.skips_first_pass = true;
    for (int lane = 0; lane < count; lane++) {
      request.shortened = on_decoded_graph(beliefs.shortened(lane));
      waiting_.run(errand, changing_, request, waiting_.cases()[lane], lane);
    }
    waiting_.finish(
        errand, changing_, request,
        [&](Case& one, size_t lane, std::span<const uint8_t> prediction, const double* gaps) {
          earlier_.prediction = one.prediction;
          std::ranges::copy(prediction, one.prediction.begin());
          if (!is_settled_by_beliefs(errand, one, gaps))
            run_ensemble(errand, one, beliefs.shortened(int(lane)));
          errand.done(one);
        });
  }

  template <class Beliefs>
  void load(Beliefs& beliefs, int lane) {
    const std::span<const Node> scanned = waiting_.cases()[lane].events;
    for (const Node event : reweighting_ ? fired_.hear(*reweighting_, scanned) : scanned) {
      if (tables_.graph.decodes(event)) beliefs.fire(lane, event);
    }
    for (const Update update : waiting_.cases()[lane].own_lengths) beliefs.weigh(lane, update);
    for (const uint32_t herald : fired_.heralds) {
      for (const Update update : tables_.herald_updates[herald]) beliefs.lighten(lane, update);
    }
  }

  std::span<const Update> on_decoded_graph(std::span<const Update> believed) {
    shortened_.clear();
    for (const auto [edge, length] : believed) {
      if (const int32_t own = tables_.decoded_edge[edge]; own >= 0)
        shortened_.push_back({EdgeId(own), length});
    }
    return shortened_;
  }

  // Otherwise it leaves in `earlier_` how far the ensemble is to lean toward the beliefs.
  bool is_settled_by_beliefs(const Errand& errand, Case& one, const double* cluster_gaps) {
    const Steps bound = schedule_.correlated_bound, doubt = schedule_.doubt_bound;
    bool is_settled = true;
    for (size_t k = 0; k < width_; k++) {
      const Steps own = errand.gap_within(k, cluster_gaps[k], bound);
      const Steps second = schedule_.skips_second_stage ? own : one.gaps[k];
      const bool agrees =
          schedule_.skips_second_stage || one.prediction[k] == earlier_.prediction[k];
      const Steps joint = rules::joint_gap(own, second, agrees, doubt);
      is_settled &= joint > schedule_.belief_bound;
      earlier_.gaps[k] = rules::lean_of(joint);
      one.gaps[k] = rules::gap_of_joint_gap(rules::joint_gap(own, second, agrees, bound));
    }
    return is_settled;
  }

  // The surer a case has become, the sooner it stops. It keeps any gap that this does not find.
  void run_ensemble(const Errand& errand, Case& one, std::span<const Update> believed) {
    ensemble_.start(one.events, believed, one.own_lengths, errand.request.priors.barred);
    earlier_.prediction = one.prediction;
    const int32_t most =
        rules::passes_for(one.evidence.size, schedule_.passes_per_event, schedule_.most_passes);
    for (int32_t done = 0; done < most;) {
      errand.checkpoint();
      ensemble_.run_pass(done++, errand.request.uses.isolated_events);
      if (done < rules::kFewestPasses) continue;
      if (done == rules::kFewestPasses && schedule_.searches_exactly && !one.has_priors())
        ensemble_.search_exactly();
      const int64_t least = weigh_classes(one, done);
      if (least * most >= int64_t{schedule_.sure_gap} * (most - done)) break;
    }
    for (size_t k = 0; k < width_; k++) one.gaps[k] = gaps_[k] < kFar ? gaps_[k] : one.gaps[k];
    if (!errand.wants_corrections) return;
    one.correction.clear();
    for (const Fault fault : ensemble_.found().kept()[chosen_].faults) {
      for (const EdgeId edge : tables_.edges_of_fault[fault]) {
        if (tables_.decoded_edge[edge] >= 0) one.correction.push_back(tables_.decoded_edge[edge]);
      }
    }
    cancel_repeats(one.correction);
  }

  // Takes the lightest explanation, and finds the margins. Beliefs count all the explanations in a
  // class, where the ensemble knows only one, so a class that differs from theirs weighs more.
  void choose_class(std::vector<uint8_t>& prediction) {
    const Explanations& found = ensemble_.found();
    const size_t count = found.kept().size();
    int64_t weights[rules::kMostClasses];
    chosen_ = &found.best() - found.kept().data();
    for (size_t at = 0; at < count; at++) {
      uint8_t* flips = flips_.data() + at * width_;
      std::ranges::copy(graph_.flipped_observables, flips);
      for (const uint32_t k : ensemble_.flipped_observables()) flips[k] ^= 1;
      found.flip(found.kept()[at], {flips, width_});
      weights[at] = found.kept()[at].weight;
      for (size_t k = 0; schedule_.belief_turns > 0 && k < width_; k++) {
        if (flips[k] != earlier_.prediction[k])
          weights[at] += std::min(earlier_.gaps[k], rules::lean_of(schedule_.doubt_bound));
      }
    }
    for (size_t at = 0; at < count; at++) chosen_ = weights[at] < weights[chosen_] ? at : chosen_;
    std::copy_n(flips_.begin() + chosen_ * width_, width_, prediction.begin());
    std::ranges::fill(margins_, kFar);
    for (size_t at = 0; at < count; at++) {
      const Steps extra = Steps(std::min<int64_t>(weights[at] - weights[chosen_], kFar));
      for (size_t k = 0; k < width_; k++) {
        if (flips_[at * width_ + k] != prediction[k]) margins_[k] = std::min(margins_[k], extra);
      }
    }
  }

  // Finds the prediction and the gaps as they stand. Returns how settled the case is, in steps.
  int64_t weigh_classes(Case& one, int64_t passes) {
    choose_class(one.prediction);
    for (const Edge& edge : graph_.edges) {
      if (edge.high >= 0) break;  // No pass can find an error that has no detector.
      for (const uint32_t k : graph_.labels[edge.label])
        margins_[k] = std::min(margins_[k], edge.length);
    }
    int64_t settled = kFar;
    for (size_t k = 0; k < width_; k++) {
      const bool agrees = one.prediction[k] == earlier_.prediction[k];
      const Steps second = std::min(earlier_.gaps[k], schedule_.doubt_bound);
      gaps_[k] = kFar;
      if (agrees && earlier_.gaps[k] == kFar && margins_[k] >= schedule_.margin_bound) continue;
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
  const Graph& graph_;
  const Reweighting* const reweighting_;
  const size_t width_;
  UnionFindWorker& changing_;
  EdgeBeliefs<1> narrow_beliefs_;
  EdgeBeliefs<2> wide_beliefs_;
  Ensemble ensemble_;
  FiredHeralds fired_;
  WaitingCases waiting_;
  Case earlier_;
  std::vector<Update> shortened_;
  std::vector<Steps> margins_, gaps_;
  std::vector<uint8_t> flips_;  // By kept explanation and observable.
  size_t chosen_ = 0;
};

}  // namespace gpudecode
