#pragma once

#include "sampling/error_process.h"

namespace gpudecode {

// What the shots of at most two faults prove about one rate.
struct ProvenRate {
  double least = 0;  // The rate is no lower.
  double most = 0;   // What those faults can add to the rate, whatever else fires with them.
};

struct ProvenRates {
  ProvenRate flagged, wrong;
};

// Decodes every single fault, and every pair if there are at most `most_pairs`. A shot is flagged
// if a gap of `request` is at most `bound_db`.
ProvenRates decode_few_faults(GraphEngine& engine, const ErrorProcess& process,
                              const Request& request, double bound_db, size_t most_pairs,
                              const Checkpoint& checkpoint);

}  // namespace gpudecode
