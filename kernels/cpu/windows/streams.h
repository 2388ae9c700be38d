#pragma once

#include "windows/schedule.h"

namespace gpudecode {

// What one shot carries from a piece of its detectors to the next.
struct ShotStream {
  // A kept edge's flip of a detector in a later window.
  struct Toggle {
    int64_t detector, window;
    uint32_t shot;  // In the group that is being decoded.
    bool of_first_pass;
  };

  int64_t first_word = 0;          // Of 64 detectors. Earlier ones are forgotten.
  std::vector<uint64_t> measured;  // Packed, from there on.
  std::vector<Toggle> toggles;
  // With a strong decoder: by window, in a ring, the observables that its kept edges flip.
  std::vector<uint8_t> recent_flips;
};

// The next detectors of every shot, and the windows that they complete.
struct StreamPiece {
  Shots shots;
  int64_t first_detector, width;
  size_t first_window, num_windows;
};

// By shot, then window, then observable. Only `predictions` is never null.
struct WindowResults {
  uint8_t* predictions;  // By shot and observable. What the windows commit is added to it.
  double* gaps_db;
  int64_t* growth_rounds;
  uint8_t* switched;
};

// Reads `before` and writes `after`, so a failure leaves the first as it was. Either may be empty:
// at the shots' start, and where nothing is to follow. `request` needs no plan.
Failure advance_streams(const Schedule& schedule, const Request& request, const StreamPiece& piece,
                        std::span<const ShotStream> before, std::span<ShotStream> after,
                        const WindowResults& results, unsigned threads,
                        const InterruptCheck& check_interrupt);

}  // namespace gpudecode
