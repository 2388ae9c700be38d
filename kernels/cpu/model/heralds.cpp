#include "model/heralds.h"

#include <algorithm>
#include <map>
#include <set>
#include <unordered_map>

#include "model/symptom_hash.h"

namespace gpudecode {
namespace {

// A heralded gate on one qubit, and a flag on a pair. A model may list a symptom several times.
constexpr size_t kErrorsOfOneQubit = 4, kErrorsOfTwoQubits = 16, kMostListings = 48;

struct Census {
  DetectorMask is_apart;
  std::vector<uint8_t> listings;  // By detector, up to 255.

  explicit Census(const std::vector<Instruction>& model)
      : is_apart(size_t(measure_model(model).detectors)), listings(is_apart.size()) {
    constexpr uint8_t kBesideOthers = 1, kJoined = 2;
    for_each_error(model, 0, [&](const Instruction& error, uint64_t shift) {
      if (error.probability == 0) return;
      const auto has_detectors = [](const ErrorPart& part) { return !part.detectors.empty(); };
      const bool several = std::ranges::count_if(error.parts, has_detectors) > 1;
      for (const ErrorPart& part : error.parts) {
        const bool alone = part.detectors.size() == 1 && part.observables.empty();
        for (const uint64_t detector : part.detectors) {
          is_apart[detector + shift] |= alone ? several * kBesideOthers : kJoined;
          listings[detector + shift] += listings[detector + shift] < UINT8_MAX;
        }
      }
    });
    for (uint8_t& seen : is_apart) seen = seen == kBesideOthers;
  }
};

// A detector that may be a herald. A remainder is what one of its errors flips besides it.
struct Candidate {
  std::map<uint64_t, double> remainders;  // Chances, by hash. Hash 0 is the detector alone.
  size_t widest_error = 0;                // In detectors.
  bool has_wide_error = false, flips_observable_alone = false;
  bool is_sure = false;
  std::set<uint64_t> rivals;  // Other candidates that its errors flip.

  std::vector<std::vector<uint64_t>> first_errors;  // The detectors of two that flip others.

  // A check that is read in three rounds running has two such errors, which share a detector
  // besides it, and each have one of their own. One qubit's X and Z share none, and its Y has both.
  bool is_link_of_chain() const {
    if (remainders.size() != 3 || !remainders.contains(0) || first_errors.size() < 2) return false;
    std::vector<uint64_t> shared;
    std::ranges::set_intersection(first_errors[0], first_errors[1], std::back_inserter(shared));
    return shared.size() > 1 &&
           shared.size() < std::min(first_errors[0].size(), first_errors[1].size());
  }

  // Four equal errors, of which one flips more than an edge in each basis.
  bool is_erasure_with_hyperedges() const {
    const auto is_equal = [&](const auto& one) { return one.second == remainders.at(0); };
    return widest_error > 5 && remainders.size() == kErrorsOfOneQubit && remainders.contains(0) &&
           std::ranges::all_of(remainders, is_equal);
  }

  // As the Paulis of one gate do, the remainders form a group, or all but one element of a small
  // one.
  bool is_one_gate() const {
    if (remainders.size() > kErrorsOfTwoQubits || remainders.size() == remainders.count(0))
      return false;
    if (remainders.size() == 3 && remainders.contains(0) && has_wide_error) return true;
    for (const auto& a : remainders) {
      for (const auto& b : remainders) {
        if (a.first != b.first && !remainders.contains(a.first ^ b.first)) return false;
      }
    }
    return true;
  }
};

using Candidates = std::map<uint64_t, Candidate>;

Candidates list_candidates(const std::vector<Instruction>& model, const Census& census) {
  std::unordered_map<uint64_t, Candidate> open;
  std::vector<uint8_t> listings_left = census.listings;
  Candidates found;
  const auto is_possible = [&](uint64_t detector) {
    return census.is_apart[detector] || census.listings[detector] <= kMostListings;
  };
  for_each_error(model, 0, [&](const Instruction& error, uint64_t shift) {
    if (error.probability == 0) return;
    bool any = false;
    for (const ErrorPart& part : error.parts) {
      for (const uint64_t detector : part.detectors) any |= is_possible(detector + shift);
    }
    if (!any) return;
    const ErrorPart whole = whole_error(error);
    const uint64_t hash = hash_of_symptoms(whole, shift);
    for (const uint64_t detector : whole.detectors) {
      if (!is_possible(detector + shift)) continue;
      Candidate& own = open[detector + shift];
      const uint64_t remainder = hash ^ hash_of_detector(detector + shift);
      if (remainder && !own.remainders.contains(remainder) && own.first_errors.size() < 2) {
        for (uint64_t& other : own.first_errors.emplace_back(whole.detectors)) other += shift;
      }
      own.remainders[remainder] += error.probability;
      own.widest_error = std::max(own.widest_error, whole.detectors.size());
      own.has_wide_error |= whole.detectors.size() > 2;
      own.flips_observable_alone |= whole.detectors.size() == 1 && !whole.observables.empty();
      // Dropping the others as they end keeps the memory small on a long model.
      const bool may_drop = !census.is_apart[detector + shift];
      if (may_drop && --listings_left[detector + shift] == 0 && !own.is_one_gate())
        open.erase(detector + shift);
    }
  });
  for (auto& [detector, own] : open) {
    if (census.is_apart[detector] || (own.is_one_gate() && !own.flips_observable_alone))
      found[detector] = std::move(own);
  }
  return found;
}

// The chance of each set of symptoms, and whether two errors alone make a logical error.
struct Background {
  std::unordered_map<uint64_t, double> chances;
  bool has_distance_two = false;

  Background(const std::vector<Instruction>& model, Candidates& candidates) {
    std::unordered_map<uint64_t, uint64_t> first_with_detectors;
    for_each_error(model, 0, [&](const Instruction& error, uint64_t shift) {
      if (error.probability == 0) return;
      const ErrorPart whole = whole_error(error);
      const uint64_t hash = hash_of_symptoms(whole, shift);
      chances[hash] += error.probability;
      const uint64_t seen = hash_of_symptoms({whole.detectors, {}}, shift);
      has_distance_two |= first_with_detectors.try_emplace(seen, hash).first->second != hash;
      for (const uint64_t a : whole.detectors) {
        const auto own = candidates.find(a + shift);
        if (own == candidates.end()) continue;
        for (const uint64_t b : whole.detectors) {
          if (a != b && candidates.contains(b + shift)) own->second.rivals.insert(b + shift);
        }
      }
    });
  }

  bool has_edges_of(const Candidate& own) const {
    return std::ranges::all_of(own.remainders, [&](const auto& remainder) {
      return remainder.first == 0 || chances.contains(remainder.first);
    });
  }

  // A check sees the Z of a Y error, whose X is at least as likely by itself. So it is no check if
  // some remainder is mostly seen with it. A rare herald is told by the shape of its errors, or by
  // how many there are like it.
  bool vouches_for(const Candidate& own, double share_apart) const {
    const auto is_near = [](double a, double b) { return std::abs(a - b) < 0.01 * b; };
    bool is_uniform = own.remainders.contains(0), is_depolarizing = true;
    for (const auto& [remainder, chance] : own.remainders) {
      if (remainder == 0) continue;
      const auto found = chances.find(remainder);
      const double unheralded = found == chances.end() ? 0 : found->second;
      if (2 * unheralded < chance) return true;
      is_uniform = is_uniform && is_near(chance, own.remainders.at(0));
      is_depolarizing &= is_near(unheralded, chance);
    }
    const bool is_erasure = is_uniform && own.is_one_gate();
    if (has_distance_two) return (is_erasure && !is_depolarizing) || share_apart > 2.0 / 3;
    return is_erasure || own.remainders.size() <= kErrorsOfOneQubit || share_apart > 1.0 / 3;
  }
};

}  // namespace

DetectorMask find_detectors_apart(const std::vector<Instruction>& model) {
  return Census(model).is_apart;
}

DetectorMask find_heralds(const std::vector<Instruction>& model) {
  const Census census(model);
  DetectorMask is_herald(census.is_apart.size());
  Candidates candidates = list_candidates(model, census);
  // A code's corner can have the errors of a flag on one qubit, so those prove nothing unless they
  // are many. The end of a repetition code is even a flag beside a boundary.
  const bool are_most = 2 * candidates.size() > is_herald.size();
  const auto can_be_sure = [&](const auto& entry) {
    const Candidate& own = entry.second;
    if (own.is_link_of_chain()) return false;
    return census.is_apart[entry.first] || own.is_erasure_with_hyperedges() ||
           (own.has_wide_error && (are_most || own.remainders.size() > kErrorsOfOneQubit));
  };
  if (std::ranges::none_of(candidates, can_be_sure)) return is_herald;
  const Background background(model, candidates);
  const double share_apart = double(std::ranges::count(census.is_apart, 1)) / is_herald.size();
  for (auto& entry : candidates) {
    entry.second.is_sure = can_be_sure(entry) && background.vouches_for(entry.second, share_apart);
  }
  // An error has one herald, as a rule. Of two candidates, the check is the one that meets more.
  const auto standing = [&](uint64_t detector) {
    const Candidate& own = candidates.at(detector);
    return std::pair(own.is_sure, -int64_t(own.rivals.size()));
  };
  bool any_is_sure = false;
  for (const auto& [detector, own] : candidates) {
    const bool wins_ties = own.is_sure && census.is_apart[detector];
    is_herald[detector] =
        are_most || census.is_apart[detector] || own.has_wide_error || background.has_edges_of(own);
    for (const uint64_t rival : own.rivals) {
      const auto order = standing(detector) <=> standing(rival);
      is_herald[detector] &= order > 0 || (order == 0 && wins_ties);
    }
    any_is_sure |= is_herald[detector] && own.is_sure;
  }
  return any_is_sure ? is_herald : DetectorMask(is_herald.size());
}

std::vector<HeraldChances> sum_herald_chances(const std::vector<Instruction>& model,
                                              const DetectorMask& is_herald) {
  std::vector<HeraldChances> sums(is_herald.size());
  for_each_error(model, 0, [&](const Instruction& error, uint64_t shift) {
    const ErrorPart whole = whole_error(error);
    for (const uint64_t detector : whole.detectors) {
      if (!is_herald[detector + shift]) continue;
      HeraldChances& own = sums[detector + shift];
      if (whole.detectors.size() == 1) {
        own.alone += error.probability;
      } else {
        own.with_others += error.probability;
        own.likeliest_with_others = std::max(own.likeliest_with_others, error.probability);
      }
    }
  });
  return sums;
}

}  // namespace gpudecode
