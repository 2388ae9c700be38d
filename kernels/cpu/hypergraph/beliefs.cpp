#include "hypergraph/beliefs.h"

#include <cstring>

#if GPUDECODE_HAS_GNU && defined(__aarch64__)
#include <arm_neon.h>
#endif

namespace gpudecode::hypergraph {
namespace {

constexpr Check kBlockChecks = 16;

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

}  // namespace

Beliefs::Beliefs(const Hypergraph& graph) : graph_(graph), fired_(graph.num_checks()) {
  state_.priors.resize(graph.num_columns());
  state_.biases.resize(graph.num_columns());
  state_.posteriors.resize(graph.num_columns());
  state_.decided.resize(graph.num_columns() + 1);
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

void Beliefs::load(int lane, std::span<const Check> events, const OwnWeights& own) {
  for (const Check check : events)
    state_.events[check].lane[lane] = -1, fired_[check] ^= 1u << lane;
  for (const auto [column, weight] : own.priors)
    state_.priors[column].lane[lane] = graph_.schedule.belief(weight);
  for (const auto [column, weight] : own.updates) {
    int8_t& prior = state_.priors[column].lane[lane];
    prior = std::min(prior, graph_.schedule.belief(weight));
  }
  state_.is_old.lane[lane] = state_.has_messages.lane[lane] = 0;
}

void Beliefs::unload(int lane, std::span<const Check> events, const OwnWeights& own) {
  state_.has_memory.lane[lane] = 0;
  for (const Check check : events) state_.events[check].lane[lane] = 0, fired_[check] ^= 1u << lane;
  for (const auto* changes : {&own.priors, &own.updates}) {
    for (const auto [column, weight] : *changes)
      state_.priors[column].lane[lane] = graph_.schedule.belief(graph_.columns.weights[column]);
  }
}

void Beliefs::restart(int lane, int restart) {
  state_.has_messages.lane[lane] = 0;
  state_.restart_key.lane[lane] = int8_t(restart * rules::kRestartStride);
  state_.has_memory.lane[lane] = -1;
}

LaneMask Beliefs::iterate(LaneMask live, [[maybe_unused]] bool uses_avx2) {
  auto iteration = portable::iterate;
#if GPUDECODE_HAS_AVX2_PATH
  if (uses_avx2) iteration = with_avx2::iterate;
#endif
  decided_ = {state_.decided.data(), iteration(graph_, state_, live)};
  std::ranges::fill(state_.is_old.lane, -1);
  state_.has_messages = state_.is_old;
  unsatisfied_ = fired_;
  for (const auto [column, lanes] : decided_) {
    for (const Check check : graph_.columns.detectors[column]) unsatisfied_[check] ^= lanes;
  }
  LaneMask any = 0;
  for (const LaneMask lanes : unsatisfied_) any |= lanes;
  return any;
}

}  // namespace gpudecode::hypergraph
