// Belief propagation on 32 shots at once, one in each byte of a vector.
#include <cstring>

#include "hypergraph/beliefs.h"

#if GPUDECODE_HAS_GNU && defined(__aarch64__)
#include <arm_neon.h>
#endif

namespace gpudecode::hypergraph {
namespace {

constexpr Check kBlockChecks = 16;

struct alignas(kLanes) Lanes {
  int8_t lane[kLanes];
};

struct BeliefState {
  // An iteration takes a block at a time, so that a column comes into the cache only once.
  // These count from the start of the model to the block's end.
  struct Block {
    Check checks;
    Fault begun_columns, ended_columns;
  };

  Lanes is_old{}, has_messages{};     // -1 once the shot, or the restart, has had an iteration.
  Lanes has_memory{}, restart_key{};  // The first run has none.
  std::vector<Lanes> priors, biases, posteriors;    // By column.
  std::vector<std::pair<int32_t, int32_t>> hashes;  // By column.
  std::vector<Lanes> messages;                      // By entry of the rows.
  std::vector<Lanes> events;                        // By check: -1 where it has fired.
  std::vector<Block> blocks;
};

template <class Vector>
LaneMask gathered_signs(const Vector& bytes) {
  LaneMask signs = 0;
  for (size_t at = 0; at < sizeof(Vector); at += 8) {
    uint64_t eight;
    std::memcpy(&eight, reinterpret_cast<const char*>(&bytes) + at, 8);
    signs |= LaneMask((eight & 0x8080808080808080) * 0x2040810204081 >> 56) << at;
  }
  return signs;
}

#define GPUDECODE_OPERATION(name, ...) \
  GPUDECODE_TARGET Vector name(Vector a, Vector b) { return GPUDECODE_PICK(__VA_ARGS__); }

#if GPUDECODE_HAS_AVX2_PATH
namespace with_avx2 {
using Vector = __m256i;
#define GPUDECODE_TARGET GPUDECODE_AVX2 inline
#define GPUDECODE_PICK(avx2, sse2, neon, plain) avx2
#include "hypergraph/iteration.h"
#undef GPUDECODE_TARGET
#undef GPUDECODE_PICK
}  // namespace with_avx2
#endif

namespace portable {
#define GPUDECODE_TARGET inline
#if GPUDECODE_HAS_SSE2
using Vector = __m128i;
#define GPUDECODE_PICK(avx2, sse2, neon, plain) sse2
#elif GPUDECODE_HAS_GNU && defined(__aarch64__)
typedef int8x16_t Vector __attribute__((may_alias));
#define GPUDECODE_PICK(avx2, sse2, neon, plain) neon
#else
using Vector = Lanes;
template <class Function>
Vector each(Function of_lane) {
  Vector result;
  for (int lane = 0; lane < kLanes; lane++) result.lane[lane] = int8_t(of_lane(lane));
  return result;
}
#define GPUDECODE_PICK(avx2, sse2, neon, plain) plain
#undef GPUDECODE_OPERATION
#define GPUDECODE_OPERATION(name, avx2, sse2, neon, plain) \
  inline Vector name(const Vector& x, const Vector& y) {   \
    return each([&](int lane) {                            \
      const int8_t a = x.lane[lane], b = y.lane[lane];     \
      return int8_t(plain);                                \
    });                                                    \
  }
#endif
#include "hypergraph/iteration.h"
#undef GPUDECODE_TARGET
#undef GPUDECODE_PICK
#undef GPUDECODE_OPERATION
}  // namespace portable

class LaneBeliefs final : public Beliefs {
 public:
  explicit LaneBeliefs(const Hypergraph& graph) : Beliefs(graph) {
    state_.priors.resize(graph.num_columns());
    state_.biases.resize(graph.num_columns());
    state_.posteriors.resize(graph.num_columns());
    state_.messages.resize(graph.rows.items.size());
    state_.events.resize(graph.num_checks());
    for (Fault column = 0; column < graph.num_columns(); column++) {
      std::ranges::fill(state_.priors[column].lane,
                        graph.schedule.belief(graph.columns.weights[column]));
      const uint64_t hash = mixed(column + 1);
      state_.hashes.emplace_back((hash & 127) * 0x01010101, (hash >> 8 & 127) * 0x01010101);
    }
    const Lists<Node>& checks = graph.columns.detectors;
    for (BeliefState::Block block{}; block.checks < graph.num_checks();) {
      block.checks = Check(std::min<size_t>(block.checks + kBlockChecks, graph.num_checks()));
      auto& [end, begun, ended] = block;
      while (begun < checks.size() && checks[begun].front() < end) begun++;
      while (ended < checks.size() && checks[ended].back() < end) ended++;
      state_.blocks.push_back(block);
    }
  }

  int num_lanes() const override { return kLanes; }
  Posteriors posteriors(int lane) const override {
    return {reinterpret_cast<const int8_t*>(state_.posteriors.data()) + lane, kLanes};
  }

  void restart(int lane, int restart) override {
    state_.has_messages.lane[lane] = 0;
    state_.restart_key.lane[lane] = int8_t(restart * rules::kRestartStride);
    state_.has_memory.lane[lane] = -1;
  }

 private:
  void start(int lane, std::span<const Check> events, const OwnWeights& own) override {
    for (const Check check : events) state_.events[check].lane[lane] = -1;
    for (const auto [column, weight] : own.priors)
      state_.priors[column].lane[lane] = graph_.schedule.belief(weight);
    for (const auto [column, weight] : own.updates) {
      int8_t& prior = state_.priors[column].lane[lane];
      prior = std::min(prior, graph_.schedule.belief(weight));
    }
    state_.is_old.lane[lane] = state_.has_messages.lane[lane] = 0;
  }

  void end(int lane, std::span<const Check> events, const OwnWeights& own) override {
    state_.has_memory.lane[lane] = 0;
    for (const Check check : events) state_.events[check].lane[lane] = 0;
    for (const auto* changes : {&own.priors, &own.updates}) {
      for (const auto [column, weight] : *changes)
        state_.priors[column].lane[lane] = graph_.schedule.belief(graph_.columns.weights[column]);
    }
  }

  size_t decide(LaneMask live, [[maybe_unused]] bool uses_avx2) override {
    auto iteration = portable::iterate;
#if GPUDECODE_HAS_AVX2_PATH
    if (uses_avx2) iteration = with_avx2::iterate;
#endif
    const size_t count = iteration(graph_, state_, live, decided_.data());
    std::ranges::fill(state_.is_old.lane, -1);
    state_.has_messages = state_.is_old;
    return count;
  }

  BeliefState state_;
};

}  // namespace

std::unique_ptr<Beliefs> make_lane_beliefs(const Hypergraph& graph) {
  return std::make_unique<LaneBeliefs>(graph);
}

}  // namespace gpudecode::hypergraph
