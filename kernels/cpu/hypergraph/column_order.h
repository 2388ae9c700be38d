#pragma once

#include <numeric>

#include "hypergraph/beliefs.h"

namespace gpudecode::hypergraph {

using rules::kEventPull, rules::kKeys, rules::kLeastKey;

// The order in which clusters take in columns, and the columns' weights, for one shot at a time.
// A column of lower key comes sooner: one that is believed in, or that has many events.
class ColumnOrder {
 public:
  explicit ColumnOrder(const Hypergraph& graph)
      : graph_(graph),
        weights_(graph.columns.weights),
        keys_(graph.num_columns()),
        places_(graph.num_columns() + 1) {
    for (Fault column = 0; column < graph.num_columns(); column++) {
      const int size =
          int(std::min<size_t>(graph.columns.detectors[column].size(), rules::kMostPullingChecks));
      usual_keys_.push_back(int16_t(half_belief(weights_[column]) + kEventPull * size));
    }
  }

  void start(std::span<const Check> events, const OwnWeights& own, Posteriors posteriors,
             int restart) {
    posteriors_ = posteriors, restart_ = restart;
    shot_keys_ = usual_keys_;
    int16_t* keys = shot_keys_.data();
    const auto reweigh = [&](Fault column, Steps weight) {
      keys[column] += half_belief(weight) - half_belief(weights_[column]);
      weights_[column] = weight;
    };
    for (const auto [column, weight] : own.priors) reweigh(column, weight);
    for (const auto [column, weight] : own.updates) {
      if (weight < weights_[column]) reweigh(column, weight);
    }
    for (const Check check : events) {
      for (const Fault column : graph_.rows[check])
        keys[column] =
            std::max<int16_t>(keys[column] - 2 * kEventPull, kLeastKey + rules::kMostKeyFall);
    }
  }

  void finish(const OwnWeights& own) {
    for (const auto* changes : {&own.priors, &own.updates}) {
      for (const Update one : *changes) weights_[one.edge] = graph_.columns.weights[one.edge];
    }
  }

  const Steps* weights() const { return weights_.data(); }

  bool is_sooner(Fault a, Fault b) const {
    return std::pair(key_of(a), a) < std::pair(key_of(b), b);
  }

  // Appends the soonest columns from `low` up to `high`, in order.
  void list_soonest(Fault low, Fault high, size_t wanted, std::vector<Fault>& listed) {
    int16_t* keys = keys_.data();
    const uint32_t count = high - low;
    if (restart_ == 0 && posteriors_.stride == 1) {  // The compiler gives this one vectors.
      const int16_t* own = shot_keys_.data() + low;
      const int8_t* posteriors = posteriors_.first + low;
      for (size_t at = 0; at < count; at++) keys[at] = int16_t(own[at] + (posteriors[at] >> 1));
    } else {
      for (size_t at = 0; at < count; at++) keys[at] = key_of(low + at);
    }
    int16_t last = kLeastKey;  // The least key that enough columns reach.
    for (int16_t step = kKeys / 2; step > 0; step /= 2) {
      const int16_t tried = last + step - 1;
      size_t reached = 0;
      for (uint32_t start = 0; start < count; start += UINT16_MAX) {
        uint16_t own = 0;
        for (const int16_t key :
             std::span(keys + start, std::min<uint32_t>(UINT16_MAX, count - start)))
          own += key <= tried;
        reached += own;
      }
      if (reached < wanted) last += step;
    }
    uint32_t* places = places_.data();
    size_t total = 0;
    for (uint32_t at = 0; at < count; at++) places[total] = at, total += keys[at] <= last;
    uint32_t starts[kKeys + 1] = {};
    const auto rank = [&](uint32_t at) { return keys[at] - kLeastKey; };
    for (const uint32_t at : std::span(places, total)) starts[rank(at) + 1]++;
    starts[0] = uint32_t(listed.size());
    std::partial_sum(starts, starts + last - kLeastKey + 1, starts);
    const size_t before = listed.size();
    listed.resize(before + total);
    for (const uint32_t at : std::span(places, total)) listed[starts[rank(at)]++] = low + at;
    listed.resize(before + std::min(total, wanted));
  }

 private:
  int half_belief(Steps weight) const { return graph_.schedule.belief(weight) / 2; }

  int16_t key_of(size_t column) const {
    const int noise = rules::key_noise(unsigned(column), restart_);
    return int16_t(shot_keys_[column] + (posteriors_[column] >> 1) + noise);
  }

  const Hypergraph& graph_;
  std::vector<Steps> weights_;
  std::vector<int16_t> usual_keys_, shot_keys_;  // Without the posteriors.
  std::vector<int16_t> keys_;
  std::vector<uint32_t> places_;
  Posteriors posteriors_{};
  int restart_ = 0;
};

}  // namespace gpudecode::hypergraph
