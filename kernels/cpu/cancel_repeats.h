#pragma once

#include <algorithm>
#include <vector>

namespace gpudecode {

// Sorts the targets, and removes them two at a time where they repeat.
template <class Target>
void cancel_repeats(std::vector<Target>& targets) {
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
