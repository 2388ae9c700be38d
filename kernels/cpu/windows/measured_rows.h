#pragma once

#include <algorithm>

#include "growth/packing.h"

namespace gpudecode {

// What one shot carries from a piece of its detectors to the next.
struct ShotStream {
  // A kept edge's flip of a detector in a later window.
  struct Toggle {
    int64_t detector, window;
    uint32_t shot;  // In the group that is being decoded.
    bool of_first_pass;
  };

  int64_t first_word = 0;          // Of 64 detectors. Earlier ones are forgotten.
  std::vector<uint64_t> measured;  // Packed, from there on.
  std::vector<Toggle> toggles;
  // With a strong decoder: by window, in a ring, the observables that its kept edges flip.
  std::vector<uint8_t> recent_flips;
};

// The next detectors of every shot, and the windows that they complete.
struct StreamPiece {
  Shots shots;
  int64_t first_detector, width;
  size_t first_window, num_windows;
};

// The detectors that a group of shots has measured and not yet forgotten, packed.
class MeasuredRows {
 public:
  // Joins a piece to what came `before`, which may be empty. Returns how many shots were read,
  // which is fewer than `count` if the next is not all bits.
  size_t read(const StreamPiece& piece, size_t first, size_t count,
              std::span<const ShotStream> before, bool use_vectors) {
    first_word_ = before.empty() ? piece.first_detector / 64 : before[first].first_word;
    const size_t start = piece.first_detector / 64 - first_word_, words = piece.width / 64 + 1;
    const int shift = piece.first_detector % 64;
    width_ = start + words + 2;
    rows_.resize(count * (width_ + 1));
    for (size_t shot = 0; shot < count; shot++) {
      uint64_t *const own = row(shot), *const added = own + start;
      auto* packed = reinterpret_cast<uint8_t*>(added);
      own[-1] = added[words - 1] = added[words] = added[words + 1] = 0;
      if (!pack_row(piece.shots, first + shot, piece.width, packed, use_vectors)) return shot;
      added[words - 1] &= (uint64_t{1} << piece.width % 64) - 1;
      if (shift) {
        for (size_t at = words; at > 0; at--)
          added[at] = added[at] << shift | added[at - 1] >> (64 - shift);
        added[0] <<= shift;
      }
      if (before.empty()) continue;
      const std::vector<uint64_t>& earlier = before[first + shot].measured;
      std::copy_n(earlier.begin(), start, own);
      added[0] |= earlier[start];
    }
    return count;
  }

  // Leaves the stream its detectors from `first` up to `end`.
  void keep(size_t shot, int64_t first, int64_t end, ShotStream& stream) {
    stream.first_word = std::clamp(first / 64, first_word_, end / 64);
    stream.measured.assign(row(shot) + (stream.first_word - first_word_),
                           row(shot) + (end / 64 - first_word_) + 1);
  }

  // Packs a shot's detectors from `first`. Those that are not held read as quiet.
  void copy(size_t shot, int64_t first, std::span<uint64_t> words) {
    const uint64_t* own = row(shot);
    const int64_t last = int64_t(width_) - 1;
    const int shift = first % 64;
    int64_t at = first / 64 - first_word_;
    uint64_t low = own[std::clamp<int64_t>(at, -1, last)];
    for (uint64_t& word : words) {
      const uint64_t high = own[std::clamp<int64_t>(++at, -1, last)];
      word = low >> shift | high << 1 << (63 - shift);
      low = high;
    }
  }

 private:
  // Each has a quiet word before it, and ends with one.
  uint64_t* row(size_t shot) { return rows_.data() + shot * (width_ + 1) + 1; }

  int64_t first_word_ = 0;
  size_t width_ = 0;
  std::vector<uint64_t> rows_;
};

}  // namespace gpudecode
