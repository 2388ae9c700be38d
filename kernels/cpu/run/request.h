#pragma once

#include <cmath>

#include "gaps/gap_request.h"
#include "graph/shot_lengths.h"

namespace gpudecode {

struct EdgeWeights;

struct Calibration : rules::Calibration {
  std::vector<Steps> most_gaps;  // By observable.
  std::vector<Steps> offsets;
};

// For a cascade: the weights, in steps, that differ from the model's in each shot. The plan says
// what they are of. One of `barred` or more stands for an error that cannot have happened.
struct ShotPriors {
  const int64_t* starts = nullptr;
  const Update* items = nullptr;
  Steps barred = kFar;

  std::span<const Update> of(size_t row) const {
    return starts ? std::span(items + starts[row], items + starts[row + 1])
                  : std::span<const Update>();
  }
};

// New lengths for one shot, which nothing may shorten if they are `barred` or more.
struct OwnLengths {
  std::span<const Update> decoded, first;  // By the graph that they are of.
  Steps barred;
};

struct Request : GapRequest {
  double step_db = 1;
  const EdgeWeights* weights = nullptr;
  bool skips_first_pass = false;  // Heralds alone set the lengths.
  ShotPriors priors = {};
  // These two are for a single shot.
  const OwnLengths* own_lengths = nullptr;
  std::span<const Update> shortened = {};
  // Asks a cascade for a gap that falls steadily toward its errors, up to the bound. See
  // splitting.h.
  bool guides_splitting = false;
  const Calibration* calibration = nullptr;  // Without it, a cascade's gaps are as it found them.
};

struct ShotStats {
  int64_t growth_rounds, cluster_nodes, extra_rounds, extra_nodes, visited_nodes;
};

// A row for each shot.
struct Results {
  uint8_t* predictions;
  double* gaps_db;  // Null when the gap is kNoGap.
  // Each of these is null unless wanted.
  ShotStats* stats;
  std::vector<EdgeId>* corrections = nullptr;
  int64_t* growth_rounds = nullptr;
  std::vector<EdgeId>* first_corrections = nullptr;  // Those of a first pass.
  // For a window, by node. With it, the prediction and the correction may both leave out the edges
  // that lie in the buffer, and the correction those that lie before it.
  const uint8_t* in_buffer = nullptr;
  uint8_t* stages = nullptr;  // A cascade's last for each shot.
  rules::Evidence* evidence = nullptr;
};

// For a cascade. `found(k)` is an observable's gap, or kFar.
template <class Found>
void write_gaps(const Request& request, const Results& results, size_t row, size_t width,
                rules::Evidence evidence, Found found) {
  if (results.evidence) results.evidence[row] = evidence;
  if (!results.gaps_db) return;
  const Calibration* rule = request.guides_splitting ? nullptr : request.calibration;
  Steps nearest = kFar;
  for (size_t k = 0; k < width && rule && rule->for_near_rival; k++)
    nearest = std::min<Steps>(nearest, found(k));
  const Steps of_evidence = rule ? rules::gap_of_evidence(*rule, evidence, nearest) : kFar;
  for (size_t k = 0; k < width; k++) {
    const Steps gap = rule ? rules::calibrated(*rule, rule->offsets.data(), found(k), of_evidence,
                                               rule->most_gaps[k])
                           : found(k);
    results.gaps_db[row * width + k] = gap < kFar ? gap * request.step_db : INFINITY;
  }
}

// The first shot that could not be decoded, if any.
struct Failure {
  enum class Cause { kNone, kNotABit, kNoCorrection } cause = Cause::kNone;
  size_t shot = SIZE_MAX;

  explicit operator bool() const { return cause != Cause::kNone; }
};

}  // namespace gpudecode
