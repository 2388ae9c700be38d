#pragma once

#include "hypergraph/priced_growth.h"

namespace gpudecode::hypergraph {

// Takes shots through belief propagation, its legs and priced growth. A lane that finishes its shot
// takes the next.
class Solver {
 public:
  struct Task {
    size_t shot;
    std::vector<Check> events;
    std::vector<Offer> offers;
    std::vector<Fault> chosen;  // The answer.
    bool is_explained;
    int32_t pricings;
    std::vector<Steps> margins;  // By observable, if it was priced.
  };

  Solver(const Hypergraph& graph, size_t width)
      : graph_(graph),
        schedule_(graph.schedule),
        width_(width),
        beliefs_(graph),
        early_(graph.num_checks()),
        late_(graph.num_checks()) {
    if (schedule_.most_pricings > 0) growth_.emplace(graph);
  }

  // `next(task)` gives a task its shot, events and offers, or returns false. `done(task)` gets them
  // back in any order. With no pricings, `chosen` is the last decision, and may explain nothing.
  template <class Next, class Done>
  void run(Next next, Done done, bool uses_avx2, const Checkpoint& checkpoint) {
    LaneMask live = 0;
    const auto refill = [&](int at) {
      Lane& lane = lanes_[at];
      while (true) {
        lane.events.clear(), lane.offers.clear(), lane.chosen.clear();
        if (!next(lane)) return;
        lane.is_explained = true;
        lane.pricings = lane.iteration = 0;
        if (!lane.events.empty() || schedule_.easy_iterations == 0) break;
        done(lane);
      }
      beliefs_.load(at, lane.events, lane.offers);
      live |= 1u << at;
    };
    for (int at = 0; at < kLanes; at++) refill(at);
    while (live) {
      checkpoint();
      const LaneMask unsatisfied = beliefs_.iterate(live, uses_avx2);
      for (LaneMask ended = end_legs(live, unsatisfied); ended; ended &= ended - 1) {
        const int at = lowest_bit(ended);
        Lane& lane = lanes_[at];
        if (!conclude(at, !(unsatisfied >> at & 1), checkpoint)) {
          lane.iteration = 0;
          beliefs_.start_leg(at, lane.pricings);
          continue;
        }
        done(lane);
        beliefs_.unload(at, lane.events, lane.offers);
        live ^= 1u << at;
        refill(at);
      }
    }
  }

 private:
  struct Lane : Task {
    int32_t iteration;  // Of its leg. Each pricing ends a leg.
    int32_t last_gain;  // The pricing that found `weight`.
    int64_t weight;
    std::vector<PricedGrowth::Stretch> stretches;  // Those that are still in doubt.
    int32_t trouble;                               // The most troubled checks that any stretch had.
    std::vector<Fault> decided;
    std::vector<int64_t> lightest;  // Of any explanation so far, by observable and by its value.
  };

  static constexpr size_t kLeastEarlyTrouble = 3;

  // Returns the lanes that have converged or run out of iterations, and lists their decisions.
  LaneMask end_legs(LaneMask live, LaneMask unsatisfied) {
    LaneMask ended = 0, at_easy = 0, past_easy = 0;
    for (; live; live &= live - 1) {
      const int at = lowest_bit(live);
      Lane& lane = lanes_[at];
      lane.iteration++;
      at_easy |= LaneMask{!lane.pricings && lane.iteration == schedule_.easy_iterations} << at;
      past_easy |= LaneMask{!lane.pricings && lane.iteration == schedule_.easy_iterations + 1}
                   << at;
      const int32_t most = lane.pricings ? schedule_.leg_iterations : schedule_.first_iterations;
      if (unsatisfied >> at & 1 && lane.iteration < most) continue;
      ended |= 1u << at;
      lane.decided.clear();
    }
    const LaneMask* now = beliefs_.unsatisfied().data();
    for (size_t check = 0, count = early_.size(); check < count; check++) {
      early_[check] ^= (early_[check] ^ now[check]) & at_easy;
      late_[check] ^= (late_[check] ^ now[check]) & past_easy;
    }
    for (const auto [column, lanes] :
         beliefs_.decided().first(ended ? beliefs_.decided().size() : 0)) {
      for (LaneMask own = lanes & ended; own; own &= own - 1)
        lanes_[lowest_bit(own)].decided.push_back(column);
    }
    return ended;
  }

  void list_troubled_checks(int at) {
    const LaneMask* now = beliefs_.unsatisfied().data();
    troubled_.resize(early_.size() + 1);
    size_t size = 0;
    for (Check check = 0; check < early_.size(); check++)
      troubled_[size] = check, size += (early_[check] | late_[check] | now[check]) >> at & 1;
    troubled_.resize(size);
  }

  // Those that are worth pricing. One where beliefs have not settled takes twice the candidates.
  void find_stretches(int at) {
    Lane& lane = lanes_[at];
    const Check count = Check(early_.size()), reach = schedule_.reach;
    const bool prices_all = schedule_.easy_iterations == 0;
    lane.stretches.clear();
    lane.trouble = 0;
    auto own = troubled_.begin();
    for (Check first = 0; prices_all ? first < count : own != troubled_.end();
         first += 2 * reach + 1) {
      if (!prices_all) first = *own;
      const std::span<const Check> checks(
          own, std::upper_bound(own, troubled_.end(), first + 2 * reach));
      own += checks.size();
      const auto any_in = [&](std::span<const LaneMask> lanes) {
        return std::ranges::any_of(checks, [&](Check check) { return lanes[check] >> at & 1; });
      };
      const bool is_unsettled = any_in(beliefs_.unsatisfied());
      if (!(prices_all || is_unsettled || checks.size() >= kLeastEarlyTrouble || any_in(late_)))
        continue;
      const Check last = prices_all ? first + 2 * reach : checks.back();
      const size_t wanted = schedule_.candidates + schedule_.candidates_per_trouble * checks.size();
      lane.stretches.push_back({first - std::min(first, reach), std::min(last + reach + 1, count),
                                wanted << is_unsettled});
      lane.trouble = std::max(lane.trouble, int32_t(checks.size()));
    }
  }

  // Returns false if the shot should have another leg.
  bool conclude(int at, bool has_converged, const Checkpoint& checkpoint) {
    Lane& lane = lanes_[at];
    if (lane.pricings == 0) lane.chosen = lane.decided;
    const bool is_easy =
        has_converged && !lane.pricings && lane.iteration <= schedule_.easy_iterations;
    if (is_easy || !growth_) return true;
    troubled_.clear();
    if (lane.pricings == 0) list_troubled_checks(at), find_stretches(at);
    if (lane.stretches.empty()) return true;
    lane.margins.assign(width_, kFar);
    const int64_t weight =
        growth_->improve({lane.events, troubled_, lane.offers, beliefs_.posteriors(), at,
                          lane.pricings, lane.decided, lane.chosen, lane.margins, checkpoint},
                         lane.stretches);
    if (weight < 0) return !(lane.is_explained = false);
    if (lane.pricings++ == 0) lane.lightest.assign(2 * width_, lane.weight = INT64_MAX);
    if (weight < std::exchange(lane.weight, weight)) lane.last_gain = lane.pricings;
    flips_.assign(width_, 0);
    for (const Fault column : lane.chosen) {
      for (const uint32_t k : graph_.columns.observables[column]) flips_[k] ^= 1;
    }
    // A rival may have been missed: the more so with more trouble, or if beliefs never settled.
    const int64_t rival_margin = schedule_.rival_margin;
    const int64_t most = has_converged || schedule_.easy_iterations == 0
                             ? kFar
                             : rival_margin / 2 + 2 * rival_margin / (lane.trouble + 1);
    const auto gap_of = [&](int64_t margin) {
      return Steps(
          std::min(most, margin < kFar ? margin * 30 / (32 + std::min(lane.trouble, 12)) : kFar));
    };
    for (size_t k = 0; k < width_; k++) {
      lane.lightest[2 * k + flips_[k]] = weight;
      int64_t& rival = lane.lightest[2 * k + !flips_[k]];
      if (lane.margins[k] < kFar) rival = std::min(rival, weight + lane.margins[k]);
      lane.margins[k] = gap_of(std::max<int64_t>(rival - weight, 0));
    }
    std::erase_if(lane.stretches, [&](const PricedGrowth::Stretch& stretch) {
      return gap_of(stretch.least_margin) >= schedule_.sure_margin;
    });
    for (PricedGrowth::Stretch& stretch : lane.stretches)
      stretch.candidates *= lane.pricings > 1 ? 1 : 2;
    return lane.stretches.empty() || lane.pricings == schedule_.most_pricings ||
           lane.pricings - lane.last_gain >= schedule_.patience;
  }

  const Hypergraph& graph_;
  const BeliefSchedule schedule_;
  const size_t width_;
  Beliefs beliefs_;
  std::optional<PricedGrowth> growth_;
  Lane lanes_[kLanes];
  // By check: unsatisfied after the easy iterations, and after one more.
  std::vector<LaneMask> early_, late_;
  std::vector<Check> troubled_;
  std::vector<uint8_t> flips_;
};

}  // namespace gpudecode::hypergraph
