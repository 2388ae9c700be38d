#pragma once

#include <algorithm>

#include "lists.h"

namespace gpudecode {

// Checks that go one after another need wait only for the earlier ones that share a column with
// them. So those of one *level* can go at once, with the same result. Returns each row's level.
inline std::vector<uint32_t> levels_of(const Lists<uint32_t>& rows, size_t num_columns) {
  std::vector<uint32_t> levels(rows.size()), after_column(num_columns);
  for (size_t row = 0; row < rows.size(); row++) {
    for (const uint32_t column : rows[row])
      levels[row] = std::max(levels[row], after_column[column]);
    for (const uint32_t column : rows[row]) after_column[column] = levels[row] + 1;
  }
  return levels;
}

}  // namespace gpudecode
