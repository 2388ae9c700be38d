#pragma once

#include <cstdint>
#include <vector>

#include "cascade/explanations.h"

namespace gpudecode::hypergraph {

// For each fault, two others with no detector in common that add up to it, or -1 twice. Of several
// such pairs it is the lightest. `rows` lists each detector's faults.
std::vector<int32_t> find_summands(const FaultTable& faults, const Lists<Fault>& rows);

}  // namespace gpudecode::hypergraph
