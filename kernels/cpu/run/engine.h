#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <variant>

#include "reweighting/tables.h"
#include "run/share_out.h"

namespace gpudecode {

class Engine;

// A way of decoding in stages, with workers of its own.
class Cascade {
 public:
  virtual ~Cascade() = default;
  virtual std::unique_ptr<Worker> make_worker(Engine& engine) const = 0;
  virtual size_t shots_per_piece() const { return 0; }  // 0 leaves it to the engine.
};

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

  explicit Engine(Graph graph, std::optional<Reweighting> reweighting = {},
                  std::shared_ptr<const Cascade> cascade = {});

  const Graph& graph() const { return graph_; }
  const Reweighting* reweighting() const { return reweighting_ ? &*reweighting_ : nullptr; }
  // Packed: the detectors whose events matter.
  const std::vector<uint8_t>& scanned_mask() const {
    return reweighting_ ? reweighting_->scanned_mask : graph_.decoded_mask;
  }
  size_t shots_per_piece(size_t count, unsigned threads) const;
  bool is_cascade() const { return bool(cascade_); }
  const ChangeableTable& changeable();                        // Made on first use.
  std::unique_ptr<Worker> make_worker(bool changes_lengths);  // For Union-Find alone.

  Failure decode(const Request& request, const Shots& shots, const Results& results,
                 unsigned threads, const InterruptCheck& check_interrupt);

 private:
  Graph graph_;
  std::optional<Reweighting> reweighting_;
  std::shared_ptr<const Cascade> cascade_;
  std::variant<NeighborTable<NarrowBlock>, NeighborTable<WideBlock>> blocks_;
  std::once_flag changeable_made_;
  std::optional<ChangeableTable> changeable_;
  std::mutex idle_mutex_;
  std::vector<std::unique_ptr<Worker>> idle_workers_[2];  // For fixed lengths, and changing ones.
};

}  // namespace gpudecode
