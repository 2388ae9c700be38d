#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <variant>

#include "reweighting/tables.h"
#include "run/share_out.h"

namespace gpudecode {

// Decodes batches on several threads. Any number of callers may use one engine at once.
class Engine {
 public:
  // Gives its worker back to the engine when it ends, unless an exception ends it.
  class Loan {
   public:
    Loan(Engine& engine, const Request& request);
    Loan(const Loan&) = delete;
    ~Loan();
    Worker* operator->() const { return worker_.get(); }
    Worker& operator*() const { return *worker_; }

   private:
    Engine& engine_;
    const bool changes_lengths_;
    std::unique_ptr<Worker> worker_;
  };

  explicit Engine(Graph graph, std::optional<Reweighting> reweighting = {});

  const Graph& graph() const { return graph_; }
  const Reweighting* reweighting() const { return reweighting_ ? &*reweighting_ : nullptr; }
  // Packed: the detectors whose events matter.
  const std::vector<uint8_t>& scanned_mask() const {
    return reweighting_ ? reweighting_->scanned_mask : graph_.decoded_mask;
  }
  size_t shots_per_piece() const;
  const ChangeableTable& changeable();  // Made on first use.

  Failure decode(const Request& request, const Shots& shots, const Results& results,
                 unsigned threads, const InterruptCheck& check_interrupt);

 private:
  std::unique_ptr<Worker> make_worker(bool changes_lengths);

  Graph graph_;
  std::optional<Reweighting> reweighting_;
  std::variant<NeighborTable<NarrowBlock>, NeighborTable<WideBlock>> blocks_;
  std::once_flag changeable_made_;
  std::optional<ChangeableTable> changeable_;
  std::mutex idle_mutex_;
  std::vector<std::unique_ptr<Worker>> idle_workers_[2];  // For fixed lengths, and changing ones.
};

}  // namespace gpudecode
