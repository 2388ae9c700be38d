#include "growth/event_scan.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>

#include "growth/packing.h"

namespace gpudecode {
namespace {

static_assert(std::endian::native == std::endian::little);
constexpr size_t kStride = 64;

size_t count_set(std::span<const uint8_t> mask) {
  size_t count = 0;
  for (uint8_t byte : mask) count += std::popcount(byte);
  return count;
}

#if GPUDECODE_HAS_AVX2_PATH
// For each byte, the places of its set bits, one to a byte.
constexpr auto kBitPlaces = [] {
  std::array<uint64_t, 256> table{};
  for (unsigned byte = 0; byte < 256; byte++) {
    for (int bit = 7; bit >= 0; bit--) {
      if (byte >> bit & 1) table[byte] = table[byte] << 8 | unsigned(bit);
    }
  }
  return table;
}();

GPUDECODE_AVX2 inline __m256i load_vector(const uint8_t* bytes) {
  return _mm256_loadu_si256(reinterpret_cast<const __m256i*>(bytes));
}

GPUDECODE_AVX2 inline uint64_t quiet_bytes(const uint8_t* shot, const uint8_t* mask) {
  const __m256i fired = _mm256_and_si256(load_vector(shot), load_vector(mask));
  return uint32_t(_mm256_movemask_epi8(_mm256_cmpeq_epi8(fired, _mm256_setzero_si256())));
}
#endif

}  // namespace

EventScanner::EventScanner(const ShotLayout& layout, std::span<const uint8_t> wanted)
    : layout_(layout),
      wanted_(wanted),
      group_size_(std::clamp<size_t>(24'576 / (layout.num_detectors + 1), 1, 256)),
      shot_of_event_(group_size_ * count_set(wanted) + 8),
      first_event_(group_size_ + 1),
      events_(shot_of_event_.size()) {}

void EventScanner::set_row_bytes(size_t row_bytes) {
  if (row_bytes == row_bytes_) return;
  row_bytes_ = row_bytes;
  // Exact while the group's bytes times a row's stay below 2^32. See `scan`.
  reciprocal_ = group_size_ > 1 && row_bytes > 0 ? (uint64_t{1} << 32) / row_bytes + 1 : 0;
  mask_.assign(group_size_ * row_bytes + kStride, 0);
  for (size_t shot = 0; shot < group_size_; shot++) {
    std::copy_n(wanted_.data(), layout_.shot_bytes(), &mask_[shot * row_bytes]);
  }
  rows_.resize(mask_.size());
  busy_bytes_.resize(mask_.size());
}

size_t EventScanner::scan(const Shots& shots, size_t first, size_t count, bool use_vectors) {
  // Sampled rows also hold the observables. Where those are many, copying skips them.
  const bool in_place = shots.packed && shots.row_bytes <= layout_.shot_bytes() + 16;
  set_row_bytes(in_place ? shots.row_bytes : layout_.shot_bytes());
  const uint8_t* rows = shots.data + first * shots.row_bytes;
  const bool may_read_on = (shots.count - first - count) * row_bytes_ >= kStride;
  if (!in_place || !may_read_on || !layout_.flipped_detectors.empty()) {
    count = copy_rows(shots, first, count, use_vectors);
    rows = rows_.data();
  }
  std::fill_n(first_event_.begin(), count + 1, 0);
  if (use_vectors) {
    list_events_avx2(rows, count * row_bytes_);
  } else {
    list_events(rows, count * row_bytes_);
  }
  // Shots with events have recorded where they end. The others end where they start.
  uint32_t end = 0;
  for (uint32_t& next : std::span(first_event_).first(count + 1)) next = end = std::max(end, next);
  num_events_ = end;
  return count;
}

size_t EventScanner::copy_rows(const Shots& shots, size_t first, size_t count, bool use_vectors) {
  const std::span<const uint8_t> flipped = layout_.flipped_detectors;
  for (size_t shot = 0; shot < count; shot++) {
    uint8_t* row = &rows_[shot * row_bytes_];
    if (!pack_row(shots, first + shot, layout_.num_detectors, row, use_vectors)) return shot;
    for (size_t at = 0; at < flipped.size(); at++) row[at] ^= flipped[at];
  }
  return count;
}

void EventScanner::list_events(const uint8_t* rows, size_t bytes) {
  uint32_t count = 0;
  for (size_t at = 0; at < bytes; at += 8) {
    for (uint64_t word = load_word(rows + at) & load_word(&mask_[at]); word; word &= word - 1) {
      const size_t bit = 8 * at + lowest_bit(word);
      if (bit >= 8 * bytes) return;
      const uint32_t shot = shot_of_event_[count] = shot_at(bit / 8);
      events_[count] = Node(bit - 8 * shot * row_bytes_);
      first_event_[shot + 1] = ++count;
    }
  }
}

#if GPUDECODE_HAS_AVX2_PATH
// Both loops write more than they keep, so that how much they keep needs no branch.
GPUDECODE_AVX2 void EventScanner::list_events_avx2(const uint8_t* rows, size_t bytes) {
  const uint8_t* const mask = mask_.data();
  uint32_t *const busy_bytes = busy_bytes_.data(), *end = busy_bytes;
  for (size_t at = 0; at < bytes; at += kStride) {
    prefetch(rows + at + 2048);
    uint64_t busy =
        ~(quiet_bytes(rows + at, mask + at) | quiet_bytes(rows + at + 32, mask + at + 32) << 32);
    uint32_t* out = end;
    end += std::popcount(busy);
    do {
      for (int unrolled = 0; unrolled < 4; unrolled++, busy &= busy - 1) {
        *out++ = uint32_t(at + _tzcnt_u64(busy));
      }
    } while (busy);
  }
  while (end > busy_bytes && end[-1] >= bytes) end--;

  const uint64_t row_bytes = row_bytes_, reciprocal = reciprocal_;
  uint32_t *const events = events_.data(), *const shots = shot_of_event_.data();
  uint32_t *const ends = first_event_.data() + 1, count = 0;
  for (const uint32_t place : std::span(busy_bytes, end)) {
    const unsigned byte = rows[place] & mask[place], shot = unsigned(place * reciprocal >> 32);
    const __m256i bits = _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(int64_t(kBitPlaces[byte])));
    const __m256i first = _mm256_set1_epi32(int(8 * (place - shot * row_bytes)));
    _mm256_storeu_si256(reinterpret_cast<__m256i*>(events + count), _mm256_add_epi32(bits, first));
    _mm256_storeu_si256(reinterpret_cast<__m256i*>(shots + count), _mm256_set1_epi32(int(shot)));
    ends[shot] = count += std::popcount(byte);
  }
}
#else
void EventScanner::list_events_avx2(const uint8_t* rows, size_t bytes) { list_events(rows, bytes); }
#endif

}  // namespace gpudecode
