#pragma once

#include "cascade/graph_cascade.h"

namespace gpudecode {

// A shot, or a tile of one, on its way through the stages.
struct Case {
  size_t row = 0;
  std::vector<Node> events;
  std::vector<Update> decoded_lengths, first_lengths, own_lengths;  // From priors. See EdgePlaces.
  std::vector<uint8_t> prediction;
  std::vector<Steps> gaps;  // Cluster gaps while it waits for the third stage. kFar if not found.
  std::vector<EdgeId> correction;
  rules::Evidence evidence{};
  uint8_t stage = 1;

  explicit Case(size_t width) : prediction(width), gaps(width) {}

  void take_priors(std::span<const Update> priors, std::span<const EdgePlaces> places) {
    if (priors.empty() && !has_priors()) return own_lengths.clear();
    for (auto* lengths : {&decoded_lengths, &first_lengths, &own_lengths})
      lengths->resize(priors.size());
    Update *in_decoded = decoded_lengths.data(), *in_first = first_lengths.data(),
           *in_own = own_lengths.data();
    for (const auto [edge, length] : priors) {
      const auto [decoded, first, own] = places[edge];
      *in_decoded = {EdgeId(decoded), length}, in_decoded += decoded >= 0;
      *in_first = {EdgeId(first), length}, in_first += first >= 0;
      *in_own = {EdgeId(own), length}, in_own += own >= 0;
    }
    decoded_lengths.resize(in_decoded - decoded_lengths.data());
    first_lengths.resize(in_first - first_lengths.data());
    own_lengths.resize(in_own - own_lengths.data());
  }

  // Far cheaper than std::swap, which would move each vector three times.
  void swap(Case& other) {
    std::swap(row, other.row), std::swap(evidence, other.evidence), std::swap(stage, other.stage);
    events.swap(other.events), prediction.swap(other.prediction);
    gaps.swap(other.gaps), correction.swap(other.correction);
    if (!has_priors() && !other.has_priors()) return;
    decoded_lengths.swap(other.decoded_lengths), first_lengths.swap(other.first_lengths);
    own_lengths.swap(other.own_lengths);
  }

  bool has_priors() const { return !decoded_lengths.empty() || !first_lengths.empty(); }
};

// What a run of cases has in common.
struct Errand {
  const Request& request;
  const Checkpoint& checkpoint;
  bool wants_gaps, wants_corrections;
  std::function<void(const Case&)> done;  // Gets them back in any order.
  std::optional<size_t> tile = {};
  const uint8_t* wanted_gaps = nullptr;  // By observable. Null if all are.

  // For Union-Find, whose gaps then come back in steps.
  Request bounded(int64_t bound_steps) const {
    return {{kBounded, request.survey, bound_steps, request.uses, wanted_gaps}};
  }

  Request later(const StageSchedule& schedule) const {
    return bounded(wants_gaps ? schedule.correlated_bound : schedule.doubt_bound);
  }

  OwnLengths lengths_of(const Case& one) const {
    return {one.decoded_lengths, one.first_lengths, request.priors.barred};
  }

  Steps gap_within(size_t k, double gap, Steps bound) const {
    return gap <= bound && (!wanted_gaps || wanted_gaps[k]) ? Steps(gap) : kFar;
  }
};

}  // namespace gpudecode
