#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

namespace gpudecode {

struct Alias {
  uint32_t stay_below, other;
};

// Vose's method.
inline std::vector<Alias> make_aliases(std::vector<double> shares, double total) {
  std::vector<Alias> aliases(shares.size());
  std::vector<uint32_t> small, large;
  for (uint32_t at = 0; at < shares.size(); at++) {
    shares[at] *= double(shares.size()) / total;
    aliases[at] = {0, at};
    (shares[at] < 1 ? small : large).push_back(at);
  }
  while (!small.empty() && !large.empty()) {
    const uint32_t taker = small.back(), giver = large.back();
    small.pop_back();
    aliases[taker] = {uint32_t(std::min(shares[taker] * 0x1p32 + 0.5, 0x1p32 - 1)), giver};
    shares[giver] -= 1 - shares[taker];
    if (shares[giver] < 1) {
      large.pop_back();
      small.push_back(giver);
    }
  }
  return aliases;
}

}  // namespace gpudecode
