// Belief propagation on one shot, with a check's columns in the lanes of a vector.
// The columns of a level of checks are gathered, and put back, together.
#include "hypergraph/beliefs.h"
#include "levels.h"

namespace gpudecode::hypergraph {

#if GPUDECODE_HAS_AVX2_PATH
namespace {
namespace in_a_row {

using Vector = __m256i;
#define GPUDECODE_TARGET GPUDECODE_AVX2 inline
#define GPUDECODE_PICK(avx2, sse2, neon, plain) avx2
#define GPUDECODE_OPERATION(name, ...) \
  GPUDECODE_TARGET Vector name(Vector a, Vector b) { return GPUDECODE_PICK(__VA_ARGS__); }
#include "hypergraph/lane_operations.h"
#undef GPUDECODE_OPERATION
#undef GPUDECODE_PICK

constexpr size_t kBytes = sizeof(Vector);

GPUDECODE_TARGET Vector loaded(const int8_t* bytes) {
  return _mm256_loadu_si256(reinterpret_cast<const Vector*>(bytes));
}

GPUDECODE_TARGET void store(int8_t* bytes, Vector values) {
  _mm256_storeu_si256(reinterpret_cast<Vector*>(bytes), values);
}

// In every lane. Bytes count as unsigned.
GPUDECODE_TARGET Vector least_lane(Vector values) {
  const __m128i half =
      _mm_min_epu8(_mm256_castsi256_si128(values), _mm256_extracti128_si256(values, 1));
  return _mm256_broadcastb_epi8(_mm_minpos_epu16(_mm_min_epu8(half, _mm_srli_epi16(half, 8))));
}

class LoneBeliefs final : public Beliefs {
 public:
  explicit LoneBeliefs(const Hypergraph& graph) : Beliefs(graph) {
    for (Fault column = 0; column < graph.num_columns(); column++) {
      const uint64_t hash = mixed(column + 1);
      usual_priors_.push_back(graph.schedule.belief(graph.columns.weights[column]));
      added_.push_back(hash & 127), masks_.push_back(hash >> 8 & 127);
    }
    for (auto* by_column : {&usual_priors_, &added_, &masks_, &biases_})
      by_column->resize((graph.num_columns() + kBytes - 1) / kBytes * kBytes);
    lay_out_levels();
  }

  int num_lanes() const override { return 1; }
  Posteriors posteriors(int) const override { return {posteriors_.data(), 1}; }
  void restart(int, int restart) override { restart_ = restart, is_fresh_ = true; }

 private:
  struct Row {
    Check check;
    uint32_t size;
  };
  struct Level {
    uint32_t rows, entries;
  };

  void lay_out_levels() {
    const std::vector<uint32_t> levels = levels_of(graph_.rows, graph_.num_columns());
    std::vector<std::vector<Check>> checks;
    for (Check check = 0; check < graph_.num_checks(); check++) {
      if (levels[check] == checks.size()) checks.emplace_back();
      if (!graph_.rows[check].empty()) checks[levels[check]].push_back(check);
    }
    for (const std::vector<Check>& level : checks) {
      const size_t before = columns_.size();
      for (const Check check : level) {
        const std::span<const Fault> row = graph_.rows[check];
        rows_.push_back({check, uint32_t(row.size())});
        columns_.insert(columns_.end(), row.begin(), row.end());
        messages_.resize(messages_.size() + (row.size() + kBytes - 1) / kBytes * kBytes);
      }
      levels_.push_back({uint32_t(level.size()), uint32_t(columns_.size() - before)});
      before_.resize(std::max(before_.size(), levels_.back().entries + kBytes));
    }
    after_.resize(before_.size());
  }

  void start(int, std::span<const Check>, const OwnWeights& own) override {
    priors_ = usual_priors_;
    for (const auto [column, weight] : own.priors) priors_[column] = graph_.schedule.belief(weight);
    for (const auto [column, weight] : own.updates)
      priors_[column] = std::min(priors_[column], graph_.schedule.belief(weight));
    posteriors_ = priors_;
    restart(0, 0);
  }

  void end(int, std::span<const Check>, const OwnWeights&) override {}

  GPUDECODE_AVX2 size_t decide(LaneMask, bool) override {
    if (restart_) renew_biases();
    pass_messages();
    is_fresh_ = false;
    Decided* next = decided_.data();
    for (size_t at = 0; at < posteriors_.size(); at += kBytes) {
      for (LaneMask bits = sign_bits(loaded(&posteriors_[at])); bits; bits &= bits - 1)
        *next++ = {Fault(at + lowest_bit(bits)), 1};
    }
    return next - decided_.data();
  }

  // As in iteration.h.
  GPUDECODE_TARGET void renew_biases() {
    const Vector key = filled(int8_t(restart_ * rules::kRestartStride)),
                 has_messages = filled(-!is_fresh_);
    for (size_t at = 0; at < posteriors_.size(); at += kBytes) {
      const Vector hash = differ(wrapping_add(key, loaded(&added_[at])), loaded(&masks_[at]));
      const Vector strength = add(least(both(hash, filled(127)), filled(rules::kWidestMemory)),
                                  filled(rules::kLowestMemory));
      const Vector prior = loaded(&priors_[at]), posterior = loaded(&posteriors_[at]);
      const Vector bias = add(prior, times(subtract(posterior, prior), strength));
      store(&posteriors_[at],
            add(bias, both(has_messages, subtract(posterior, loaded(&biases_[at])))));
      store(&biases_[at], bias);
    }
  }

  GPUDECODE_TARGET void pass_messages() {
    int8_t *const posteriors = posteriors_.data(), *const before = before_.data();
    int8_t *const after = after_.data(), *messages = messages_.data();
    const Vector has_messages = filled(-!is_fresh_),
                 scaling = filled(int8_t(graph_.schedule.scaling));
    const Fault* columns = columns_.data();
    const Row* row = rows_.data();
    const LaneMask* fired = fired_.data();
    for (const auto [num_rows, entries] : levels_) {
      _Pragma("GCC unroll 4") for (size_t at = 0; at < entries; at++) before[at] =
          posteriors[columns[at]];
      size_t at = 0;
      for (const Row* end = row + num_rows; row < end; at += row++->size)
        messages = pass_row(before + at, after + at, messages, row->size, fired[row->check],
                            has_messages, scaling);
      _Pragma("GCC unroll 4") for (at = 0; at < entries; at++) posteriors[columns[at]] = after[at];
      columns += entries;
    }
  }

  // It writes past the row's end, where the next row then writes. Returns that row's messages.
  GPUDECODE_TARGET static int8_t* pass_row(const int8_t* before, int8_t* after, int8_t* messages,
                                           uint32_t size, LaneMask has_fired, Vector has_messages,
                                           Vector scaling) {
    const Vector places = _mm256_setr_epi64x(0x0807060504030201, 0x100f0e0d0c0b0a09,
                                             0x1817161514131211, 0x201f1e1d1c1b1a19);
    Vector first = filled(size == 1 ? 127 : rules::kMessageClip), second = first, signs{};
    for (size_t at = 0; at < size; at += kBytes) {
      const Vector is_past = _mm256_cmpgt_epi8(places, filled(int8_t(std::min(size - at, kBytes))));
      const Vector own = subtract(loaded(before + at), both(has_messages, loaded(messages + at)));
      const Vector heard = _mm256_blendv_epi8(own, filled(127), is_past);
      store(messages + at, heard);
      signs = differ(signs, heard);
      second = least(second, most(first, magnitude(heard)));
      first = least(first, magnitude(heard));
    }
    const Vector smallest = least_lane(first), is_smallest = equal(first, smallest);
    const LaneMask holders = sign_bits(is_smallest);
    const Vector others = least_lane(_mm256_blendv_epi8(first, second, is_smallest));
    const Vector next = _mm256_blendv_epi8(smallest, others, filled(-!(holders & (holders - 1))));
    // Both messages at once, in 16 bits.
    const Vector pair = _mm256_unpacklo_epi8(_mm256_unpacklo_epi8(smallest, next), Vector{});
    const Vector scaled =
        _mm256_mulhrs_epi16(_mm256_slli_epi16(pair, 8), _mm256_unpacklo_epi8(scaling, Vector{}));
    const Vector sizes =
        negated_by(scaled, filled(-((std::popcount(sign_bits(signs)) ^ has_fired) & 1)));
    const Vector usual = _mm256_shuffle_epi8(sizes, Vector{}),
                 for_smallest = _mm256_shuffle_epi8(sizes, filled(2));
    for (size_t at = 0; at < size; at += kBytes, messages += kBytes) {
      const Vector heard = loaded(messages);
      const Vector told =
          _mm256_blendv_epi8(usual, for_smallest, equal(magnitude(heard), smallest));
      const Vector posterior = add(heard, negated_by(told, heard));
      store(after + at, posterior);
      store(messages, subtract(posterior, heard));
    }
    return messages;
  }

  // By column, up to whole vectors.
  std::vector<int8_t> usual_priors_, priors_, posteriors_, biases_, added_, masks_;
  std::vector<Level> levels_;
  std::vector<Row> rows_;
  std::vector<Fault> columns_;          // Of one row after another.
  std::vector<int8_t> messages_;        // By row, each up to whole vectors.
  std::vector<int8_t> before_, after_;  // A level's posteriors.
  int restart_ = 0;
  bool is_fresh_ = true;
};

#undef GPUDECODE_TARGET
}  // namespace in_a_row
}  // namespace

std::unique_ptr<Beliefs> make_lone_beliefs(const Hypergraph& graph) {
  return std::make_unique<in_a_row::LoneBeliefs>(graph);
}
#else
std::unique_ptr<Beliefs> make_lone_beliefs(const Hypergraph&) { return nullptr; }
#endif

}  // namespace gpudecode::hypergraph
