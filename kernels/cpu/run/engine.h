#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <variant>

#include "graph/neighbor_blocks.h"
#include "run/request.h"

namespace gpudecode {

class Worker;

// Decodes batches on several threads. Any number of callers may use one engine at once.
class Engine {
 public:
  // Called on the calling thread every few hundredths of a second. It throws to stop the batch.
  using InterruptCheck = std::function<void()>;
  // Shots `first` up to `last`, for one of the batch's threads.
  struct Piece {
    size_t first, last;
    unsigned thread;
    const std::function<void()>& checkpoint;
  };
  using Task = std::function<Failure(Worker&, const Piece&)>;

  explicit Engine(Graph graph);
  ~Engine();

  const Graph& graph() const { return graph_; }

  Failure decode(const Request& request, const Shots& shots, const Results& results,
                 unsigned threads, const InterruptCheck& check_interrupt);

  // Shares `count` shots among threads, and returns the earliest failure.
  Failure share_out(size_t count, unsigned threads, const InterruptCheck& check_interrupt,
                    const Task& task);

 private:
  std::unique_ptr<Worker> take_worker();

  Graph graph_;
  std::variant<NeighborTable<NarrowBlock>, NeighborTable<WideBlock>> blocks_;
  std::mutex idle_mutex_;
  std::vector<std::unique_ptr<Worker>> idle_workers_;
};

}  // namespace gpudecode
