#include "hypergraph/summands.h"

#include "interrupt.h"
#include "model/symptom_hash.h"

namespace gpudecode::hypergraph {

std::vector<int32_t> find_summands(const FaultTable& faults, const Lists<Fault>& rows) {
  const size_t count = faults.weights.size(), mask = std::bit_ceil(4 * count + 1) - 1;
  std::vector<uint64_t> hashes(count);
  std::vector<int32_t> by_hash(mask + 1, -1), summands(2 * count, -1);
  const auto entry = [&](uint64_t hash) -> int32_t& {
    size_t at = hash & mask;
    while (by_hash[at] >= 0 && hashes[by_hash[at]] != hash) at = (at + 1) & mask;
    return by_hash[at];
  };
  for (Fault fault = 0; fault < count; fault++) {
    for (const Node detector : faults.detectors[fault]) hashes[fault] ^= hash_of_detector(detector);
    for (const uint64_t k : faults.observables[fault]) hashes[fault] ^= mixed(2 * k + 2);
    entry(hashes[fault]) = int32_t(fault);
  }
  std::vector<uint8_t> is_own(rows.size());
  for (Fault fault = 0; fault < count; fault++) {
    const std::span<const Node> own = faults.detectors[fault];
    if (own.size() < 2) continue;
    poll_interrupt_now_and_then();
    for (const Node detector : own) is_own[detector] = true;
    int64_t lightest = INT64_MAX;
    for (const Fault part :
         rows[std::ranges::min(own, {}, [&](Node at) { return rows[at].size(); })]) {
      const std::span<const Node> its = faults.detectors[part];
      if (its.size() >= own.size() ||
          !std::ranges::all_of(its, [&](Node at) { return is_own[at]; }))
        continue;
      const int32_t rest = entry(hashes[fault] ^ hashes[part]);
      if (rest < 0 || int64_t{faults.weights[part]} + faults.weights[rest] >= lightest) continue;
      lightest = int64_t{faults.weights[part]} + faults.weights[rest];
      summands[2 * fault] = int32_t(part), summands[2 * fault + 1] = rest;
    }
    for (const Node detector : own) is_own[detector] = false;
  }
  return summands;
}

}  // namespace gpudecode::hypergraph
