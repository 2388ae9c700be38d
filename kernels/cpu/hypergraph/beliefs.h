#pragma once

#include "hypergraph/tables.h"

namespace gpudecode::hypergraph {

constexpr int kLanes = 32;
using LaneMask = uint32_t;

// A signed byte for each lane. A belief is the log of the odds against an error.
struct alignas(kLanes) Lanes {
  int8_t lane[kLanes];
};

// A shot's priors replace columns' weights, and then its updates may lower them.
struct OwnWeights {
  std::vector<Update> priors, updates;
};

struct BeliefState {
  // An iteration takes a block at a time, so that a column comes into the cache only once.
  // These count from the start of the model to the block's end.
  struct Block {
    Check checks;
    Fault begun_columns, ended_columns;
  };
  struct Decided {
    Fault column;
    LaneMask lanes;
  };

  Lanes is_old{}, has_messages{};     // -1 once the shot, or the restart, has had an iteration.
  Lanes has_memory{}, restart_key{};  // The first run has none.
  std::vector<Lanes> priors, biases, posteriors;    // By column.
  std::vector<std::pair<int32_t, int32_t>> hashes;  // By column.
  std::vector<Lanes> messages;                      // By entry of the rows.
  std::vector<Lanes> events;                        // By check: -1 where it has fired.
  std::vector<Decided> decided;
  std::vector<Block> blocks;
};

// Belief propagation on a shot in each lane. What one lane holds never affects another.
class Beliefs {
 public:
  explicit Beliefs(const Hypergraph& graph);

  void load(int lane, std::span<const Check> events, const OwnWeights& own);
  void unload(int lane, std::span<const Check> events, const OwnWeights& own);
  void restart(int lane, int restart);

  // Returns the lanes whose decision does not explain their shot.
  LaneMask iterate(LaneMask live, bool uses_avx2);

  // The columns that some lane takes to have happened, in order.
  std::span<const BeliefState::Decided> decided() const { return decided_; }
  std::span<const LaneMask> unsatisfied() const { return unsatisfied_; }  // By check.
  std::span<const Lanes> posteriors() const { return state_.posteriors; }

 private:
  const Hypergraph& graph_;
  BeliefState state_;
  std::vector<LaneMask> fired_, unsatisfied_;
  std::span<const BeliefState::Decided> decided_;
};

}  // namespace gpudecode::hypergraph
