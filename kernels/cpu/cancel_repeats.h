#pragma once

#include <algorithm>
#include <vector>

#include "platform.h"

namespace gpudecode {

// With a bit for each, which spares a sort its mispredicted branches. False if they lie far apart.
template <class Target>
bool cancel_nearby_repeats(std::vector<Target>& targets) {
  constexpr size_t kMostWords = 256;
  Target least = targets[0], most = least;
  for (const Target target : targets)
    least = std::min(least, target), most = std::max(most, target);
  const size_t count = size_t(most - least) / 64 + 1;
  if (count > std::min(kMostWords, 4 * targets.size())) return false;
  uint64_t words[kMostWords];
  std::fill_n(words, count, 0);
  for (const Target target : targets)
    words[(target - least) / 64] ^= uint64_t{1} << (target - least) % 64;
  size_t kept = 0;
  for (size_t at = 0; at < count; at++) {
    for (uint64_t bits = words[at]; bits; bits &= bits - 1)
      targets[kept++] = Target(least + 64 * at + lowest_bit(bits));
  }
  targets.resize(kept);
  return true;
}

// Sorts the targets, and removes them two at a time where they repeat.
template <class Target>
void cancel_repeats(std::vector<Target>& targets) {
  if (targets.size() > 16 && cancel_nearby_repeats(targets)) return;
  std::sort(targets.begin(), targets.end());
  size_t kept = 0;
  for (const Target target : targets) {
    if (kept > 0 && targets[kept - 1] == target) {
      kept--;
    } else {
      targets[kept++] = target;
    }
  }
  targets.resize(kept);
}

}  // namespace gpudecode
