#pragma once

#include <array>
#include <limits>
#include <type_traits>
#include <vector>

#include "graph/graph.h"

namespace gpudecode {

// The bulk degree of a surface code under circuit noise. Higher degrees chain further blocks.
constexpr int kLanes = 12;

// What growth needs to know about a detector. The narrow form is one cache line.
// Lanes are sorted by length, and hold only the first of any parallel edges.
template <class Offset, class Length, bool kChangeable = false>
struct alignas(64) NeighborBlock {
  static constexpr bool kSorted = !kChangeable;
  using Mark = Length;
  static constexpr Steps kNoEdge = std::min<int64_t>(std::numeric_limits<Length>::max(), kFar);
  static constexpr uint16_t kLoneEventExits = 1 << 15;

  Offset offset[kLanes];  // Neighbor minus detector.
  Length length[kLanes];  // kNoEdge in unused lanes.
  Length boundary_length;
  Length pair_limit;  // See growth/isolated.h.
  uint16_t used_lanes;
  uint16_t flags;  // A bit for each lane that may flip an observable, and kLoneEventExits.
  uint32_t more;   // The block that continues this one, or 0.
  uint32_t boundary_label;

  Node neighbor(Node detector, int lane) const { return detector + Node(offset[lane]); }

  // A bit for each lane whose neighbor is marked. `marks` points at the detector's own mark.
  // Twelve byte loads measured three times as fast as one vector gather.
  uint32_t marked_lanes(const uint8_t* marks) const {
    uint32_t low = 0, high = 0;
    GPUDECODE_UNROLL
    for (int lane = kLanes / 2 - 1; lane >= 0; lane--) {
      low = 2 * low + marks[offset[lane]];
      high = 2 * high + marks[offset[lane + kLanes / 2]];
    }
    return (high << kLanes / 2 | low) & used_lanes;
  }

  // The least of a lane's length plus its neighbor's entry in `onward`, and the lanes that give it.
  std::pair<Steps, uint32_t> least_ways(const Steps* onward) const {
#if GPUDECODE_HAS_SSE2
    const auto ways = [&](int at) {
      const __m128i rest = _mm_setr_epi32(onward[offset[at]], onward[offset[at + 1]],
                                          onward[offset[at + 2]], onward[offset[at + 3]]);
      return _mm_add_epi32(rest, four_at(at));
    };
    const auto lesser = [](__m128i a, __m128i b) {
      return _mm_xor_si128(a, _mm_and_si128(_mm_xor_si128(a, b), _mm_cmpgt_epi32(a, b)));
    };
    const __m128i a = ways(0), b = ways(4), c = ways(8);
    __m128i least = lesser(lesser(a, b), c);
    least = lesser(least, _mm_shuffle_epi32(least, 0x4e));
    least = lesser(least, _mm_shuffle_epi32(least, 0xb1));
    const __m128i low = _mm_packs_epi32(_mm_cmpeq_epi32(a, least), _mm_cmpeq_epi32(b, least));
    const __m128i high = _mm_packs_epi32(_mm_cmpeq_epi32(c, least), __m128i{});
    return {_mm_cvtsi128_si32(least), _mm_movemask_epi8(_mm_packs_epi16(low, high))};
#else
    std::pair<Steps, uint32_t> least{INT32_MAX, 0};
    for (int lane = 0; lane < kLanes; lane++) {
      const Steps way = length[lane] + onward[offset[lane]];
      if (way < least.first) least = {way, 0};
      least.second |= uint32_t(way == least.first) << lane;
    }
    return least;
#endif
  }

  // The lanes that are shorter than `limit`. For 32-bit lengths, as is the next.
  GPUDECODE_INLINE uint32_t lanes_below(Steps limit) const {
#if GPUDECODE_HAS_SSE2
    const auto below = [&](int at) { return _mm_cmplt_epi32(four_at(at), _mm_set1_epi32(limit)); };
    return _mm_movemask_epi8(
        _mm_packs_epi16(_mm_packs_epi32(below(0), below(4)), _mm_packs_epi32(below(8), __m128i{})));
#else
    uint32_t lanes = 0;
    for (int lane = 0; lane < kLanes; lane++) lanes |= uint32_t(length[lane] < limit) << lane;
    return lanes;
#endif
  }

  // The least length in these lanes, or kFar or more if there are none.
  GPUDECODE_INLINE Steps least_of(uint32_t lanes) const {
#if GPUDECODE_HAS_SSE2
    // With kFar added, lengths are in the same order as the normal floats with their bits.
    const __m128i wanted = _mm_set1_epi32(int(lanes)), far = _mm_set1_epi32(kFar);
    const auto kept = [&](int at) {
      const __m128i bits = _mm_setr_epi32(1 << at, 2 << at, 4 << at, 8 << at);
      const __m128i is_out = _mm_cmpeq_epi32(_mm_and_si128(wanted, bits), __m128i{});
      return _mm_castsi128_ps(
          _mm_add_epi32(_mm_add_epi32(four_at(at), far), _mm_and_si128(is_out, far)));
    };
    __m128 least = _mm_min_ps(_mm_min_ps(kept(0), kept(4)), kept(8));
    least = _mm_min_ps(least, _mm_shuffle_ps(least, least, 0x4e));
    least = _mm_min_ps(least, _mm_shuffle_ps(least, least, 0xb1));
    return _mm_cvtsi128_si32(_mm_castps_si128(least)) - kFar;
#else
    Steps least = kFar;
    for (; lanes; lanes &= lanes - 1) least = std::min<Steps>(least, length[lowest_bit(lanes)]);
    return least;
#endif
  }

#if GPUDECODE_HAS_SSE2
  __m128i four_at(int lane) const {
    return _mm_loadu_si128(reinterpret_cast<const __m128i*>(length + lane));
  }
#endif

  // A radius plus one, so that 0 means unmarked. Any radius too large to fit covers every edge.
  static Mark mark(Steps radius) { return Mark(std::min(radius + 1, kNoEdge)); }

  // A bit for each lane whose neighbor has such a mark, and leaves less than `budget` of the edge.
  GPUDECODE_INLINE uint32_t lanes_within(const Mark* marks, Steps budget) const {
#if GPUDECODE_HAS_SSE2
    if constexpr (sizeof(Mark) == 2) {
      const auto at = [&](int lane) { return short(marks[offset[lane]]); };
      const __m128i slack = _mm_set1_epi16(short(std::clamp(budget - 1, 0, kNoEdge)));
      const auto missed = [&](int first, __m128i found) {
        const __m128i lengths = _mm_loadu_si128(reinterpret_cast<const __m128i*>(length + first));
        return _mm_cmpeq_epi16(_mm_subs_epu16(found, _mm_subs_epu16(lengths, slack)), __m128i{});
      };
      const __m128i low =
          missed(0, _mm_setr_epi16(at(0), at(1), at(2), at(3), at(4), at(5), at(6), at(7)));
      const __m128i high = missed(4, _mm_setr_epi16(0, 0, 0, 0, at(8), at(9), at(10), at(11)));
      const uint32_t bits = ~_mm_movemask_epi8(_mm_packs_epi16(low, high));
      return ((bits & 0xff) | (bits >> 4 & 0xf00)) & used_lanes;
    }
#endif
    uint32_t lanes = 0;
    for (int lane = kLanes - 1; lane >= 0; lane--) {
      lanes = 2 * lanes + (marks[offset[lane]] > std::max(0, length[lane] - (budget - 1)));
    }
    return lanes & used_lanes;
  }
};

using NarrowBlock = NeighborBlock<int16_t, uint16_t>;
using WideBlock = NeighborBlock<int32_t, int32_t>;
// Its lengths change with the shot, so its lanes are in no order, and `pair_limit` means nothing.
using ChangeableBlock = NeighborBlock<int32_t, int32_t, true>;
static_assert(sizeof(NarrowBlock) == 64);

// What becomes of an event whose first lane to another event is this one, unless a rival lane has
// one too. Lane kLanes stands for none, and leads to the boundary. See growth/isolated.h.
template <class Block>
struct LaneRule {
  std::remove_extent_t<decltype(Block::offset)> offset_mask;  // All ones, or 0 for the boundary.
  typename Block::Mark radius;
  uint16_t rivals;  // Holds the lane itself if it never settles an event.
  uint8_t lane;
  bool may_flip;  // For a pair, only at its later end.

  auto operator<=>(const LaneRule&) const = default;
};

template <class Block>
using LaneRules = std::array<LaneRule<Block>, kLanes + 1>;

template <class Block>
struct NeighborView {
  const Block* blocks;
  const uint32_t* first_block;
  const LaneRules<Block>* rules = nullptr;
  const uint32_t* rules_of_block = nullptr;

  const Block& operator[](Node detector) const { return blocks[first_block[detector]]; }
  const Block* after(const Block& block) const { return blocks + block.more; }
};

// Detectors with the same surroundings share a block, so the repeated rounds of a circuit take no
// more of the cache than one does.
template <class Block>
struct NeighborTable {
  std::vector<Block> blocks;
  std::vector<uint32_t> first_block;  // By detector.
  // Unless lengths change. They hold no offsets, so a few serve all the blocks, and stay in L1.
  std::vector<LaneRules<Block>> rules;
  std::vector<uint32_t> rules_of_block;

  NeighborView<Block> view() const {
    return {blocks.data(), first_block.data(), rules.data(), rules_of_block.data()};
  }
};

// Calls `visit(neighbor, length)` for the detector's inner edges of at most `most` steps.
template <class Block, class Visit>
void for_each_within(NeighborView<Block> blocks, Node detector, Steps most, Visit&& visit) {
  most = std::min(most, Block::kNoEdge - 1);
  for (const Block* block = &blocks[detector];; block = blocks.after(*block)) {
    for (int lane = 0; lane < kLanes; lane++) {
      if (block->length[lane] <= most) {
        visit(block->neighbor(detector, lane), Steps(block->length[lane]));
      } else if (Block::kSorted) {
        return;
      }
    }
    if (block->more == 0) return;
  }
}

bool fits_narrow_blocks(const Graph& graph);

template <class Block>
NeighborTable<Block> make_neighbor_table(const Graph& graph);

}  // namespace gpudecode
