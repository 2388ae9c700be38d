#pragma once

#include "hypergraph/cluster_search.h"

namespace gpudecode::hypergraph {

// Takes shots through belief propagation, its restarts and the cluster search. A lane that finishes
// its shot takes the next.
class Solver {
 public:
  struct Task {
    size_t shot;
    std::vector<Check> events;
    OwnWeights own;
    std::vector<Fault> chosen;  // The answer.
    bool is_explained;
    int32_t searches;
    // If it was searched: by observable, and the most that any region was left with.
    std::vector<Steps> margins;
    int disbelief;
  };

  struct Errand {
    const Checkpoint& checkpoint;
    bool uses_avx2;
    bool is_alone;       // The shots are too few for a lane each to pay.
    bool needs_margins;  // Or else an answer that cannot be lightened is not searched.
  };

  Solver(const Hypergraph& graph, size_t width)
      : graph_(graph),
        schedule_(graph.schedule),
        width_(width),
        early_(graph.num_checks()),
        late_(graph.num_checks()) {
    if (schedule_.most_searches > 0) growth_.emplace(graph);
    for (Fault column = 0; column < graph.num_columns(); column++) {
      lightest_column_ = std::min(lightest_column_, graph.columns.weights[column]);
      widest_column_ = std::max(widest_column_, graph.columns.detectors[column].size());
    }
  }

  // `next(task)` gives a task its shot, events and weights, or returns false. `done(task)` gets
  // them back in any order. With no searches, `chosen` is the last decision, and may explain
  // nothing.
  template <class Next, class Done>
  void run(Next next, Done done, const Errand& errand) {
    const bool is_alone = errand.is_alone && errand.uses_avx2;
    std::unique_ptr<Beliefs>& own = is_alone ? lone_beliefs_ : lane_beliefs_;
    if (!own) own = (is_alone ? make_lone_beliefs : make_lane_beliefs)(graph_);
    beliefs_ = own.get();
    LaneMask live = 0;
    const auto refill = [&](int at) {
      Lane& lane = lanes_[at];
      while (true) {
        lane.events.clear(), lane.own.priors.clear(), lane.own.updates.clear(), lane.chosen.clear();
        if (!next(lane)) return;
        lane.is_explained = true;
        lane.searches = lane.iteration = lane.disbelief = 0;
        if (!lane.events.empty() || (schedule_.easy_iterations == 0 && errand.needs_margins)) break;
        done(lane);
      }
      beliefs_->load(at, lane.events, lane.own);
      live |= 1u << at;
    };
    for (int at = 0; at < beliefs_->num_lanes(); at++) refill(at);
    while (live) {
      errand.checkpoint();
      const LaneMask unsatisfied = beliefs_->iterate(live, errand.uses_avx2);
      for (LaneMask ended = end_runs(live, unsatisfied); ended; ended &= ended - 1) {
        const int at = lowest_bit(ended);
        Lane& lane = lanes_[at];
        if (!conclude(at, !(unsatisfied >> at & 1), errand)) {
          lane.iteration = 0;
          beliefs_->restart(at, lane.searches);
          continue;
        }
        done(lane);
        beliefs_->unload(at, lane.events, lane.own);
        live ^= 1u << at;
        refill(at);
      }
    }
  }

 private:
  struct Lane : Task {
    int32_t iteration;  // Since the last search, after which beliefs restart.
    int32_t last_gain;  // The search that found `weight`.
    int64_t weight;
    std::vector<ClusterSearch::Region> regions;  // Those that are still in doubt.
    int32_t violations;                          // The most violated checks that any region had.
    std::vector<Fault> decided;
    std::vector<int64_t> lightest;  // Of any explanation so far, by observable and by its value.
  };

  // Returns the lanes that have converged or run out of iterations, and lists their decisions.
  LaneMask end_runs(LaneMask live, LaneMask unsatisfied) {
    LaneMask ended = 0, at_easy = 0, past_easy = 0;
    for (; live; live &= live - 1) {
      const int at = lowest_bit(live);
      Lane& lane = lanes_[at];
      lane.iteration++;
      at_easy |= LaneMask{!lane.searches && lane.iteration == schedule_.easy_iterations} << at;
      past_easy |= LaneMask{!lane.searches && lane.iteration == schedule_.easy_iterations + 1}
                   << at;
      const int32_t most =
          lane.searches ? schedule_.restart_iterations : schedule_.first_iterations;
      if (unsatisfied >> at & 1 && lane.iteration < most) continue;
      ended |= 1u << at;
      lane.decided.clear();
    }
    const LaneMask* now = beliefs_->unsatisfied().data();
    for (size_t check = 0, count = at_easy | past_easy ? early_.size() : 0; check < count;
         check++) {
      early_[check] ^= (early_[check] ^ now[check]) & at_easy;
      late_[check] ^= (late_[check] ^ now[check]) & past_easy;
    }
    for (const auto [column, lanes] :
         beliefs_->decided().first(ended ? beliefs_->decided().size() : 0)) {
      for (LaneMask own = lanes & ended; own; own &= own - 1)
        lanes_[lowest_bit(own)].decided.push_back(column);
    }
    return ended;
  }

  void list_violated_checks(int at) {
    const LaneMask* now = beliefs_->unsatisfied().data();
    violated_.resize(early_.size() + 1);
    size_t size = 0;
    for (Check check = 0; check < early_.size(); check++)
      violated_[size] = check, size += (early_[check] | late_[check] | now[check]) >> at & 1;
    violated_.resize(size);
  }

  // Those that are worth a search. One where beliefs have not settled takes twice the candidates.
  void find_regions(int at) {
    Lane& lane = lanes_[at];
    const Check count = Check(early_.size()), reach = schedule_.reach;
    // Deep in a tile's buffer, a search would take the columns that are cut off for a way out.
    const Check end = std::min(std::min(graph_.first_of_buffer, count) + reach, count);
    const bool searches_all = schedule_.easy_iterations == 0;
    lane.regions.clear();
    lane.violations = 0;
    auto own = violated_.begin();
    for (Check first = 0; searches_all ? first < count : own != violated_.end();
         first += 2 * reach + 1) {
      if (!searches_all) first = *own;
      if (first >= end) break;
      const std::span<const Check> checks(
          own, std::upper_bound(own, violated_.end(), std::min(first + 2 * reach, end - 1)));
      own += checks.size();
      const auto any_in = [&](std::span<const LaneMask> lanes) {
        return std::ranges::any_of(checks, [&](Check check) { return lanes[check] >> at & 1; });
      };
      const bool is_unsettled = any_in(beliefs_->unsatisfied());
      if (!(searches_all || is_unsettled || checks.size() >= rules::kLeastEarlyViolations ||
            any_in(late_)))
        continue;
      const Check last = searches_all ? std::min(first + 2 * reach, end - 1) : checks.back();
      const size_t wanted =
          schedule_.candidates + schedule_.candidates_per_violation * checks.size();
      lane.regions.push_back({first - std::min(first, reach), std::min(last + reach + 1, count),
                              wanted << is_unsettled});
      lane.violations = std::max(lane.violations, int32_t(checks.size()));
    }
  }

  // No column explains more events than the widest does, or weighs less than the lightest.
  bool is_lightest(const Lane& lane) const {
    if (!lane.own.priors.empty() || !lane.own.updates.empty()) return false;
    int64_t weight = 0;
    for (const Fault column : lane.chosen) weight += graph_.columns.weights[column];
    return weight <=
           int64_t((lane.events.size() + widest_column_ - 1) / widest_column_) * lightest_column_;
  }

  // Returns false if the shot should have another restart.
  bool conclude(int at, bool has_converged, const Errand& errand) {
    Lane& lane = lanes_[at];
    if (lane.searches == 0) lane.chosen = lane.decided;
    const bool is_easy =
        has_converged && !lane.searches && lane.iteration <= schedule_.easy_iterations;
    if (is_easy || !growth_) return true;
    if (has_converged && !lane.searches && !errand.needs_margins && is_lightest(lane)) return true;
    violated_.clear();
    if (lane.searches == 0) list_violated_checks(at), find_regions(at);
    if (lane.regions.empty()) return true;
    lane.margins.assign(width_, kFar);
    const int64_t weight =
        growth_->improve({lane.events, violated_, lane.own, beliefs_->posteriors(at), lane.searches,
                          lane.decided, lane.chosen, lane.margins, errand.checkpoint},
                         lane.regions);
    if (weight < 0) return !(lane.is_explained = false);
    if (lane.searches++ == 0) lane.lightest.assign(2 * width_, lane.weight = INT64_MAX);
    if (weight < std::exchange(lane.weight, weight)) lane.last_gain = lane.searches;
    flips_.assign(width_, 0);
    for (const Fault column : lane.chosen) {
      for (const uint32_t k : graph_.columns.observables[column]) flips_[k] ^= 1;
    }
    const bool has_settled = has_converged || schedule_.easy_iterations == 0;
    const auto gap_of = [&](int64_t margin) {
      return rules::gap_of_search(Steps(std::min<int64_t>(margin, kFar)), lane.violations,
                                  has_settled, schedule_.rival_margin);
    };
    for (size_t k = 0; k < width_; k++) {
      lane.lightest[2 * k + flips_[k]] = weight;
      int64_t& rival = lane.lightest[2 * k + !flips_[k]];
      if (lane.margins[k] < kFar) rival = std::min(rival, weight + lane.margins[k]);
      lane.margins[k] = gap_of(std::max<int64_t>(rival - weight, 0));
    }
    const bool is_last = lane.searches == schedule_.most_searches ||
                         lane.searches - lane.last_gain >= schedule_.patience;
    std::erase_if(lane.regions, [&](const ClusterSearch::Region& region) {
      const bool is_done = is_last || (gap_of(region.least_margin) >= schedule_.sure_margin &&
                                       region.disbelief < rules::kHeavyDisbelief);
      if (is_done) lane.disbelief = std::max(lane.disbelief, region.disbelief);
      return is_done;
    });
    for (ClusterSearch::Region& region : lane.regions)
      region.candidates *= lane.searches > 1 ? 1 : 2;
    return lane.regions.empty();
  }

  const Hypergraph& graph_;
  const BeliefSchedule schedule_;
  const size_t width_;
  Steps lightest_column_ = kFar;
  size_t widest_column_ = 1;
  std::unique_ptr<Beliefs> lane_beliefs_, lone_beliefs_;  // Made on first use.
  Beliefs* beliefs_ = nullptr;
  std::optional<ClusterSearch> growth_;
  Lane lanes_[kLanes];
  // By check: unsatisfied after the easy iterations, and after one more.
  std::vector<LaneMask> early_, late_;
  std::vector<Check> violated_;
  std::vector<uint8_t> flips_;
};

}  // namespace gpudecode::hypergraph
