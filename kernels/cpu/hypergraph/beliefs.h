#pragma once

#include "hypergraph/tables.h"

namespace gpudecode::hypergraph {

constexpr int kLanes = 32;
using LaneMask = uint32_t;

// A shot's priors replace columns' weights, and then its updates may lower them.
struct OwnWeights {
  std::vector<Update> priors, updates;
};

// One shot's, by column. A belief is the log of the odds against an error.
struct Posteriors {
  const int8_t* first;
  size_t stride;

  int operator[](size_t column) const { return first[column * stride]; }
};

struct Decided {
  Fault column;
  LaneMask lanes;
};

// Belief propagation on a shot in each of its lanes. What one lane holds never affects another.
class Beliefs {
 public:
  explicit Beliefs(const Hypergraph& graph)
      : graph_(graph), decided_(graph.num_columns() + 1), fired_(graph.num_checks()) {}
  virtual ~Beliefs() = default;

  virtual int num_lanes() const = 0;
  virtual Posteriors posteriors(int lane) const = 0;
  virtual void restart(int lane, int restart) = 0;

  void load(int lane, std::span<const Check> events, const OwnWeights& own) {
    for (const Check check : events) fired_[check] ^= 1u << lane;
    start(lane, events, own);
  }

  void unload(int lane, std::span<const Check> events, const OwnWeights& own) {
    for (const Check check : events) fired_[check] ^= 1u << lane;
    end(lane, events, own);
  }

  // Returns the lanes whose decision does not explain their shot.
  LaneMask iterate(LaneMask live, bool uses_avx2) {
    num_decided_ = decide(live, uses_avx2);
    unsatisfied_ = fired_;
    for (const auto [column, lanes] : decided()) {
      for (const Check check : graph_.columns.detectors[column]) unsatisfied_[check] ^= lanes;
    }
    LaneMask any = 0;
    for (const LaneMask lanes : unsatisfied_) any |= lanes;
    return any;
  }

  // The columns that some lane takes to have happened, in order.
  std::span<const Decided> decided() const { return {decided_.data(), num_decided_}; }
  std::span<const LaneMask> unsatisfied() const { return unsatisfied_; }  // By check.

 protected:
  virtual void start(int lane, std::span<const Check> events, const OwnWeights& own) = 0;
  virtual void end(int lane, std::span<const Check> events, const OwnWeights& own) = 0;
  // Runs an iteration, and returns how many columns it has listed in `decided_`.
  virtual size_t decide(LaneMask live, bool uses_avx2) = 0;

  const Hypergraph& graph_;
  std::vector<Decided> decided_;
  std::vector<LaneMask> fired_;

 private:
  size_t num_decided_ = 0;
  std::vector<LaneMask> unsatisfied_;
};

// These two give the same bits. The second has one lane, and needs AVX2.
std::unique_ptr<Beliefs> make_lane_beliefs(const Hypergraph& graph);
std::unique_ptr<Beliefs> make_lone_beliefs(const Hypergraph& graph);

}  // namespace gpudecode::hypergraph
