#include "run/share_out.h"

#include <atomic>
#include <chrono>
#include <mutex>
#include <thread>

namespace gpudecode {
namespace {

using Clock = std::chrono::steady_clock;
constexpr auto kInterruptInterval = std::chrono::milliseconds(50);
// Helpers start only once a batch has run for about as long as starting them takes.
constexpr auto kHelperDelay = std::chrono::microseconds(100);

struct Abandoned {};

// What the threads of one batch share.
struct Batch {
  std::atomic<size_t> next{0};
  std::atomic<bool> abandoned{false};
  std::mutex mutex;
  Failure failure;
  std::exception_ptr error;

  // Pieces are handed out in order, so all before this one have been taken and will finish.
  void fail(const Failure& found, size_t count) {
    const std::lock_guard lock(mutex);
    if (found.shot < failure.shot) failure = found;
    next = count;
  }

  void abandon() {
    const std::lock_guard lock(mutex);
    if (!error) error = std::current_exception();
    abandoned = true;
  }
};

}  // namespace

Failure share_out(size_t count, size_t piece, unsigned threads,
                  const InterruptCheck& check_interrupt, const Task& task) {
  Batch batch;
  const auto work = [&](unsigned thread, const Checkpoint& checkpoint) {
    try {
      for (size_t first; (first = batch.next.fetch_add(piece)) < count;) {
        checkpoint();
        const Failure failure = task({first, std::min(first + piece, count), thread, checkpoint});
        if (failure) batch.fail(failure, count);
      }
    } catch (...) {
      batch.abandon();
    }
  };
  const Checkpoint helper_checkpoint = [&] {
    if (batch.abandoned) throw Abandoned{};
  };

  std::vector<std::thread> helpers;
  const auto started = Clock::now();
  auto last_check = started;
  work(0, [&] {
    helper_checkpoint();
    const auto now = Clock::now();
    while (helpers.size() + 1 < threads && now - started > kHelperDelay && batch.next < count) {
      helpers.emplace_back(work, unsigned(helpers.size() + 1), std::cref(helper_checkpoint));
    }
    if (now - last_check < kInterruptInterval) return;
    check_interrupt();
    last_check = Clock::now();
  });
  for (std::thread& helper : helpers) helper.join();
  if (batch.error) std::rethrow_exception(batch.error);
  return batch.failure;
}

}  // namespace gpudecode
