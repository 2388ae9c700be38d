#pragma once

#include <cstddef>
#include <cstdint>

namespace gpudecode {

// Rows of detection events: a byte for each detector, or if packed a bit, lowest first.
struct Shots {
  const uint8_t* data;
  size_t count, row_bytes;
  bool packed;
};

}  // namespace gpudecode
