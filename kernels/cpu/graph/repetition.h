#pragma once

#include "types.h"

namespace gpudecode {

struct Graph;

// The repeated rounds: detectors from `first` up to `end` that are `period` apart have edges alike.
struct Repetition {
  Node first = 0, end = 0, period = 1;
};

// Of the middle of the graph. It is empty if that does not repeat.
Repetition find_repetition(const Graph& graph);

}  // namespace gpudecode
