#include "run/engine.h"

#include <atomic>
#include <chrono>
#include <stdexcept>
#include <thread>

#include "run/worker.h"

namespace gpudecode {
namespace {

using Clock = std::chrono::steady_clock;
constexpr auto kInterruptInterval = std::chrono::milliseconds(50);
// Helpers start only once a batch has run for about as long as starting them takes.
constexpr auto kHelperDelay = std::chrono::microseconds(100);

struct Abandoned {};

// Enough shots to hide the cost of sharing them out, and few enough to answer Ctrl-C.
size_t shots_per_piece(const Graph& graph) {
  if (graph.num_detectors > 200'000) return 1;
  return LaneSweeps::kShots * std::clamp<size_t>(20'000 / (graph.num_detectors + 1), 1, 16);
}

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

Engine::Engine(Graph graph) : graph_(std::move(graph)) {
  graph_.index();
  if (graph_.span >= kFar / 2) {
    throw std::invalid_argument("The graph spans " + std::to_string(graph_.span) +
                                " steps, and the limit is " + std::to_string(kFar / 2) +
                                ". Use a larger step_db.");
  }
  if (fits_narrow_blocks(graph_)) {
    blocks_ = make_neighbor_table<NarrowBlock>(graph_);
  } else {
    blocks_ = make_neighbor_table<WideBlock>(graph_);
  }
}

Engine::~Engine() = default;

std::unique_ptr<Worker> Engine::take_worker() {
  if (const std::lock_guard lock(idle_mutex_); !idle_workers_.empty()) {
    auto worker = std::move(idle_workers_.back());
    idle_workers_.pop_back();
    return worker;
  }
  return std::visit(
      [&]<class Block>(const NeighborTable<Block>& blocks) -> std::unique_ptr<Worker> {
        return std::make_unique<BlockWorker<Block>>(graph_, blocks);
      },
      blocks_);
}

Failure Engine::decode(const Request& request, const Shots& shots, const Results& results,
                       unsigned threads, const InterruptCheck& check_interrupt) {
  return share_out(shots.count, threads, check_interrupt, [&](Worker& worker, const Piece& piece) {
    return worker.decode(request, shots, piece.first, piece.last, results, piece.checkpoint);
  });
}

Failure Engine::share_out(size_t count, unsigned threads, const InterruptCheck& check_interrupt,
                          const Task& task) {
  const size_t piece = shots_per_piece(graph_);
  Batch batch;
  const auto work = [&](unsigned thread, const Checkpoint& checkpoint) {
    try {
      auto worker = take_worker();
      for (size_t first; (first = batch.next.fetch_add(piece)) < count;) {
        checkpoint();
        const Failure failure =
            task(*worker, {first, std::min(first + piece, count), thread, checkpoint});
        if (failure) batch.fail(failure, count);
      }
      const std::lock_guard lock(idle_mutex_);
      idle_workers_.push_back(std::move(worker));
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
