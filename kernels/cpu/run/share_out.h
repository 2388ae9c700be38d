#pragma once

#include "run/worker.h"

namespace gpudecode {

// Called on the calling thread every few hundredths of a second. It throws to stop the batch.
using InterruptCheck = std::function<void()>;

// Shots `first` up to `last`, for one of the batch's threads.
struct Piece {
  size_t first, last;
  unsigned thread;
  const Checkpoint& checkpoint;
};
using Task = std::function<Failure(const Piece&)>;

// Shares `count` shots among threads, `piece` at a time, and returns the earliest failure.
Failure share_out(size_t count, size_t piece, unsigned threads,
                  const InterruptCheck& check_interrupt, const Task& task);

}  // namespace gpudecode
