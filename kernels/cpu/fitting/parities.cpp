#include "fitting/parities.h"

#include <algorithm>
#include <array>

namespace gpudecode {
namespace {

constexpr size_t kWords = 32;  // For a detector, so that a block of shots stays in the cache.
using Column = std::array<uint64_t, kWords>;

template <class Visit>
void for_each_event(const Shots& shots, size_t shot, Visit visit) {
  const uint8_t* row = shots.data + shot * shots.row_bytes;
  for (size_t byte = 0; byte < shots.row_bytes; byte++) {
    for (unsigned bits = row[byte]; bits; bits &= bits - 1)
      visit(Node(8 * byte + lowest_bit(bits)));
  }
}

GPUDECODE_INLINE void count_in_block(const Column* columns, const Lists<Node>& sets,
                                     int64_t* counts) {
  for (size_t set = 0; set < sets.size(); set++) {
    Column odd{};
    for (const Node detector : sets[set]) {
      for (size_t word = 0; word < kWords; word++) odd[word] ^= columns[detector][word];
    }
    int total = 0;
    for (const uint64_t word : odd) total += std::popcount(word);
    counts[set] += total;
  }
}

GPUDECODE_AVX2 void count_with_avx2(const Column* columns, const Lists<Node>& sets,
                                    int64_t* counts) {
  count_in_block(columns, sets, counts);
}

}  // namespace

void count_odd_parities(const Shots& shots, const Lists<Node>& sets, int64_t* counts) {
  std::vector<Column> columns(8 * shots.row_bytes);
  for (size_t first = 0; first < shots.count; first += 64 * kWords) {
    std::ranges::fill(columns, Column{});
    for (size_t at = 0; at < std::min(64 * kWords, shots.count - first); at++) {
      for_each_event(shots, first + at,
                     [&](Node event) { columns[event][at / 64] |= uint64_t{1} << at % 64; });
    }
    cpu_has_avx2() ? count_with_avx2(columns.data(), sets, counts)
                   : count_in_block(columns.data(), sets, counts);
  }
}

void count_coincidences(const Shots& shots, size_t window, uint32_t* counts) {
  std::vector<Node> earlier;
  for (size_t shot = 0; shot < shots.count; shot++) {
    earlier.clear();
    for_each_event(shots, shot, [&](Node event) {
      for (auto at = earlier.rbegin(); at != earlier.rend() && event - *at <= window; at++)
        counts[*at * window + (event - *at - 1)]++;
      earlier.push_back(event);
    });
  }
}

}  // namespace gpudecode
