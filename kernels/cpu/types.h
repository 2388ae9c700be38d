#pragma once

#include <cstdint>
#include <functional>

#include "../cuda/shared/rules.cuh"
#include "platform.h"

namespace gpudecode {

// A detector, or past the last detector a boundary. Models are limited to far fewer than 2^32.
using Node = uint32_t;
// An edge's place in the graph's order, which is also the order that breaks ties.
using EdgeId = uint32_t;
// A length, radius or round. Graphs that span kFar / 2 are refused, so three can be summed.
using Steps = int32_t;
// One bit for each of the first 64 observables. Models with more are peeled instead.
using FlipMask = uint64_t;

// Called between pieces of work. It throws to abandon the batch.
using Checkpoint = std::function<void()>;

using rules::kFar;
constexpr Node kNoNode = UINT32_MAX;
constexpr uint32_t kMaskBits = 64;
// How many events ahead to fetch a node's entries, which on a large graph are out of the cache.
constexpr uint32_t kLookAhead = 32;

}  // namespace gpudecode
