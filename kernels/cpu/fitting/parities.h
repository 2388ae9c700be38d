#pragma once

#include "growth/shots.h"
#include "lists.h"

namespace gpudecode {

// Both take packed shots, and add to `counts`.

// By set of detectors: the shots in which an odd number of them fire.
void count_odd_parities(const Shots& shots, const Lists<Node>& sets, int64_t* counts);

// In row a and column k, of `window`: the shots in which detectors a and a + 1 + k both fire.
void count_coincidences(const Shots& shots, size_t window, uint32_t* counts);

}  // namespace gpudecode
