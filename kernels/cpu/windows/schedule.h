#pragma once

#include "run/engine.h"

namespace gpudecode {

// What becomes of an edge that is in a window's correction.
struct EdgeFate {
  int32_t window;  // Whose commit region holds its earlier end, counted from the shape's first.
                   // Negative if it is not kept.
  int32_t later;   // Its later end if that is past that region, and otherwise negative.
};

// The graph that alike windows share. Node 0 is a window's first detector.
struct WindowShape {
  // Takes a window's events, and gives edges of the graph. Stands in for the engine.
  using Matcher = std::function<std::vector<EdgeId>(const std::vector<Node>&)>;

  GraphEngine* engine;
  std::vector<EdgeFate> fates, first_fates;  // By edge of the graph, and of a first pass's.
  std::vector<uint8_t> in_buffer;            // By node, the boundary too.
  Matcher matcher;

  const Survey* survey() const {
    std::call_once(planned_, [&] { survey_ = survey_observables(engine->graph()); });
    return survey_.get();
  }

 private:
  mutable std::once_flag planned_;
  mutable std::shared_ptr<Survey> survey_;
};

// The layout of a row of the schedule in windows/schedule.py.
struct Window {
  int64_t shape, first_detector;
  int64_t strong_shape, strong_first_detector;  // The shape is negative with no strong decoder.
  int64_t forgets_below;  // No window after this one reads an earlier detector.
};

struct Schedule {
  std::vector<std::shared_ptr<WindowShape>> shapes;
  std::vector<Window> windows;
  size_t redone;  // How many windows before a doubtful one the strong decoder takes again.
};

}  // namespace gpudecode
