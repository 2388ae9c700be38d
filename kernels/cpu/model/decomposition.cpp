#include "model/decomposition.h"

#include <numeric>
#include <stdexcept>

#include "model/error_parts.h"
#include "model/model_writer.h"
#include "platform.h"

namespace gpudecode {
namespace {

// The number of splits grows faster than exponentially with this.
constexpr size_t kMostDetectors = 12;
// Stands for the chance of a new part, which any split without one must beat.
constexpr double kNewPartChance = 1e-150;

ErrorPart without(const DetectorMask& left_out, ErrorPart part, uint64_t shift) {
  if (left_out.empty()) return part;
  std::erase_if(part.detectors, [&](uint64_t detector) { return left_out[detector + shift]; });
  return part;
}

class Splitter {
 public:
  LabelTable labels;

  explicit Splitter(const std::vector<Instruction>& model, const DetectorMask& left_out = {}) {
    for_each_error(model, 0, [&](const Instruction& error, uint64_t shift) {
      const ErrorPart whole = without(left_out, whole_error(error), shift);
      if (whole.detectors.empty() || whole.detectors.size() > 2) return;
      edges_.add(labels.key_of(whole, shift), error.probability);
    });
    for (const EdgeKey& key : edges_.keys) {
      const uint32_t pair = ends_.add({key.low, key.high, 0}, 0);
      if (pair == labels_between_.size()) labels_between_.emplace_back();
      labels_between_[pair].push_back(key.label);
    }
    find_bases(size_t(measure_model(model).detectors));
  }

  // Empty if there is no split.
  const std::vector<EdgeKey>& split(const ErrorPart& whole, uint64_t shift) {
    best_.clear();
    best_chance_ = 0;
    if (whole.detectors.size() > kMostDetectors) return best_;
    detectors_.clear();
    for (uint64_t detector : whole.detectors) detectors_.push_back(int32_t(detector + shift));
    if (detectors_.size() <= 2) {
      const EdgeKey key = labels.key_of(whole, shift);
      if (key.low < 0 || basis_of(key.low) == basis_of(key.high)) return best_;
    }
    search((1u << detectors_.size()) - 1, labels.of(whole.observables), 1);
    return best_;
  }

 private:
  const std::vector<uint32_t>& labels_between(int32_t low, int32_t high) const {
    static const std::vector<uint32_t> none;
    const uint32_t pair = ends_.find({low, high, 0});
    return pair == EdgeTable::kAbsent ? none : labels_between_[pair];
  }

  bool is_two_boundary_edges(const EdgeKey& key) {
    for (uint32_t label : labels_between(-1, key.low)) {
      if (edges_.find({-1, key.high, labels.sum(label, key.label)}) != EdgeTable::kAbsent)
        return true;
    }
    return false;
  }

  // A Y error in a corner has two detectors, but must not join the graphs of the two bases.
  void find_bases(size_t num_detectors) {
    basis_.resize(num_detectors);
    std::iota(basis_.begin(), basis_.end(), 0);
    for (const EdgeKey& key : edges_.keys) {
      if (key.low >= 0 && !is_two_boundary_edges(key))
        basis_[basis_of(key.low)] = basis_of(key.high);
    }
  }

  int32_t basis_of(int32_t detector) {
    while (basis_[detector] != detector) detector = basis_[detector] = basis_[basis_[detector]];
    return detector;
  }

  // `left` has a bit for each detector that `parts_` do not cover, and `label` is what they lack.
  void search(uint32_t left, uint32_t label, double chance, uint32_t in_new_part = 0) {
    if (chance <= best_chance_) return;
    if (left == 0) return finish(label, chance, in_new_part);
    const uint32_t bit = left & (0 - left), rest = left ^ bit;
    const int32_t first = detectors_[lowest_bit(left)];
    const auto take = [&](int32_t low, int32_t high, uint32_t then_left) {
      for (uint32_t own : labels_between(low, high)) {
        parts_.push_back({low, high, own});
        search(then_left, labels.sum(label, own), chance * edges_.chance_of(parts_.back()),
               in_new_part);
        parts_.pop_back();
      }
    };
    for (uint32_t others = rest; others; others &= others - 1) {
      const int32_t second = detectors_[lowest_bit(others)];
      if (basis_of(first) == basis_of(second)) take(first, second, rest ^ (others & (0 - others)));
    }
    take(-1, first, rest);
    if (std::popcount(in_new_part) < 2) {
      search(rest, label, in_new_part ? chance : chance * kNewPartChance, in_new_part | bit);
    }
  }

  void finish(uint32_t label, double chance, uint32_t in_new_part) {
    if (label != 0 && in_new_part == 0) return;
    best_ = parts_;
    best_chance_ = chance;
    if (in_new_part == 0) return;
    const uint32_t second = in_new_part & (in_new_part - 1);
    best_.push_back({second ? detectors_[lowest_bit(in_new_part)] : -1,
                     detectors_[lowest_bit(second ? second : in_new_part)], label});
  }

  EdgeTable edges_, ends_;
  std::vector<std::vector<uint32_t>> labels_between_;  // By entry of `ends_`.
  std::vector<int32_t> basis_;

  std::vector<int32_t> detectors_;
  std::vector<EdgeKey> parts_, best_;
  double best_chance_ = 0;
};

}  // namespace

std::string decompose(const std::vector<Instruction>& model, bool forces) {
  Splitter splitter(model);
  std::vector<EdgeKey> parts;
  return rewrite_model(model, [&](const Instruction& error, uint64_t shift, std::string& text) {
    const ErrorPart whole = whole_error(error);
    const auto is_hyperedge = [](const ErrorPart& part) { return part.detectors.size() > 2; };
    const bool has_hyperedge = std::ranges::any_of(error.parts, is_hyperedge);
    parts.clear();
    if (has_hyperedge || error.parts.size() == 1) parts = splitter.split(whole, shift);
    if (forces && has_hyperedge && parts.empty()) {
      for (size_t at = 0, size = whole.detectors.size(); at < size; at += 2) {
        const int32_t first = int32_t(whole.detectors[at] + shift);
        const uint32_t label = at == 0 ? splitter.labels.of(whole.observables) : 0;
        parts.push_back(at + 1 < size
                            ? EdgeKey{first, int32_t(whole.detectors[at + 1] + shift), label}
                            : EdgeKey{-1, first, label});
      }
    }
    if (parts.empty()) {
      text.append(error.text).append("\n");
    } else {
      write_error(error.arguments, parts, splitter.labels, shift, text);
    }
  });
}

std::string set_heralds_apart(const std::vector<Instruction>& model,
                              const DetectorMask& is_herald) {
  Splitter splitter(model, is_herald);
  PartReader reader;
  reader.rejoin_within(model);
  return rewrite_model(model, [&](const Instruction& error, uint64_t shift, std::string& text) {
    Instruction rest = error;
    bool is_joined = false, is_wide = false;
    for (ErrorPart& part : rest.parts) {
      const size_t size = part.detectors.size();
      part = without(is_herald, part, shift);
      is_joined |= part.detectors.size() < size && (size > 1 || !part.observables.empty());
      is_wide |= part.detectors.size() > 2;
    }
    if (!is_joined) return void(text.append(error.text).append("\n"));
    const ErrorPart whole = whole_error(rest);
    if (whole.detectors.empty() && !whole.observables.empty()) {
      throw std::invalid_argument("The error '" + std::string(error.text) +
                                  "' flips an observable and only heralds, so it has no edge for "
                                  "them to speak of. Leave its detectors out of use_heralds.");
    }
    // Stim may have left an observable on the herald's part.
    is_wide |= std::ranges::any_of(rest.parts, [](const ErrorPart& part) {
      return part.detectors.empty() && !part.observables.empty();
    });
    std::vector<EdgeKey> parts;
    if (is_wide) {
      parts = splitter.split(whole, shift);
      if (parts.empty() && whole.detectors.size() > 2)
        return void(text.append(error.text).append("\n"));
      if (parts.empty()) parts.push_back(splitter.labels.key_of(whole, shift));
    } else if (!whole.detectors.empty()) {
      parts = reader.edges_of(rest, shift);
    }
    for (const uint64_t detector : whole_error(error).detectors) {
      if (is_herald[detector + shift]) parts.push_back({-1, int32_t(detector + shift), 0});
    }
    write_error(error.arguments, parts, is_wide ? splitter.labels : reader.labels, shift, text);
  });
}

}  // namespace gpudecode
