#pragma once

#include "run/share_out.h"

namespace gpudecode {

// Copies shots into packed rows of whole 32-bit words, for a GPU. The padding holds anything.
Failure stage_shots(const Shots& shots, uint8_t* rows, unsigned threads);

}  // namespace gpudecode
