#pragma once

#include "cascade/case.h"

namespace gpudecode {

// Cases that go through one pass of Union-Find together, so that their gaps fill vector lanes.
class WaitingCases {
 public:
  WaitingCases(size_t most, size_t width)
      : width_(width),
        cases_(most, Case(width)),
        predictions_(most * width),
        gaps_(most * width),
        corrections_(most) {}

  std::span<Case> cases() { return {cases_.data(), count_}; }
  bool is_full() const { return count_ == cases_.size(); }

  // What is left in `one` means nothing.
  void add(Case& one) { cases_[count_++].swap(one); }

  // For the case that has this place, or is about to. Returns false if it has no correction.
  bool run(const Errand& errand, UnionFindWorker& worker, Request asked, const Case& one,
           size_t place) {
    const OwnLengths own = errand.lengths_of(one);
    if (one.has_priors()) asked.own_lengths = &own;
    return worker.decode_row(asked, one.events, results(errand), place, errand.checkpoint);
  }

  // Calls `go_on(case, place, prediction, gaps)` for each, once it has its new correction.
  template <class GoOn>
  void finish(const Errand& errand, UnionFindWorker& worker, const Request& asked, GoOn go_on) {
    worker.finish_rows(asked, results(errand), errand.checkpoint);
    for (size_t at = 0, count = std::exchange(count_, 0); at < count; at++) {
      if (errand.wants_corrections) std::swap(cases_[at].correction, corrections_[at]);
      go_on(cases_[at], at, std::span<const uint8_t>(predictions_).subspan(at * width_, width_),
            gaps_.data() + at * width_);
    }
  }

 private:
  Results results(const Errand& errand) {
    return {predictions_.data(), gaps_.data(), nullptr,
            errand.wants_corrections ? corrections_.data() : nullptr};
  }

  const size_t width_;
  size_t count_ = 0;
  std::vector<Case> cases_;
  std::vector<uint8_t> predictions_;
  std::vector<double> gaps_;  // In steps.
  std::vector<std::vector<EdgeId>> corrections_;
};

}  // namespace gpudecode
