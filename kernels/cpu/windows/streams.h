#pragma once

#include "growth/event_scan.h"
#include "windows/measured_rows.h"
#include "windows/schedule.h"

namespace gpudecode {

// What a thread needs to walk a group of shots through their windows.
struct WalkerScratch {
  MeasuredRows measured_;
  std::vector<ShotStream::Toggle> toggles_;
  std::vector<uint8_t> recent_flips_;
  std::pair<int64_t, std::shared_ptr<EventScanner>> strong_scanner_{-1,
                                                                    nullptr};  // With its shape.

  // One window of the group, by shot.
  std::vector<uint64_t> rows_;
  std::vector<uint8_t> flips_;
  std::vector<double> gaps_db_;
  std::vector<int64_t> rounds_;
  std::vector<std::vector<EdgeId>> corrections_, first_corrections_;
};

// A push reads `before` and writes `after`, so a failure leaves the shots as they were.
struct Streams {
  std::vector<ShotStream> before, after;
  std::vector<WalkerScratch> scratch;  // By thread. It is kept, so that a push allocates little.
};

// By shot, then window, then observable. Only `predictions` is never null.
struct WindowResults {
  uint8_t* predictions;  // By shot and observable. What the windows commit is added to it.
  double* gaps_db;
  int64_t* growth_rounds;
  uint8_t* switched;
};

// `streams` is null for whole shots. `request` needs no survey.
Failure advance_streams(const Schedule& schedule, const Request& request, const StreamPiece& piece,
                        Streams* streams, const WindowResults& results, unsigned threads,
                        const InterruptCheck& check_interrupt);

}  // namespace gpudecode
