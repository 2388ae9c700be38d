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
    const bool has_weights_;
    std::unique_ptr<Worker> worker_;
  };

  virtual ~Engine() = default;
  virtual const ShotLayout& layout() const = 0;
  // Enough shots to hide the cost of sharing them out, and few enough to answer Ctrl-C.
  virtual size_t shots_per_piece(size_t count, unsigned threads) const = 0;

  Failure decode(const Request& request, const Shots& shots, const Results& results,
                 unsigned threads, const InterruptCheck& check_interrupt);

 private:
  virtual std::unique_ptr<Worker> new_worker(bool has_weights) = 0;

  std::mutex idle_mutex_;
  std::vector<std::unique_ptr<Worker>> idle_workers_[2];  // Without weights for a shot, and with.
};

class GraphEngine;

// Stages that follow Union-Find on a graph, with workers of their own.
class Cascade {
 public:
  virtual ~Cascade() = default;
  virtual std::unique_ptr<Worker> make_worker(GraphEngine& engine) const = 0;
  virtual bool fills_lanes() const = 0;  // Whether it is faster on many shots at once.
};

class GraphEngine final : public Engine {
 public:
  explicit GraphEngine(Graph graph, std::optional<Reweighting> reweighting = {},
                       std::shared_ptr<const Cascade> cascade = {});

  const ShotLayout& layout() const override { return graph_; }
  size_t shots_per_piece(size_t count, unsigned threads) const override;
  const Graph& graph() const { return graph_; }
  const Reweighting* reweighting() const { return reweighting_ ? &*reweighting_ : nullptr; }
  // Packed: the detectors whose events matter.
  const std::vector<uint8_t>& scanned_mask() const {
    return reweighting_ ? reweighting_->scanned_mask : graph_.decoded_mask;
  }
  bool has_stages() const { return bool(cascade_); }
  const ChangeableTable& changeable();                                 // Made on first use.
  std::unique_ptr<UnionFindWorker> make_worker(bool changes_lengths);  // For Union-Find alone.

 private:
  std::unique_ptr<Worker> new_worker(bool has_weights) override {
    if (cascade_) return cascade_->make_worker(*this);
    return make_worker(reweighting_ || has_weights);
  }

  Graph graph_;
  std::optional<Reweighting> reweighting_;
  std::shared_ptr<const Cascade> cascade_;
  std::variant<NeighborTable<NarrowBlock>, NeighborTable<WideBlock>> blocks_;
  std::once_flag changeable_made_;
  std::optional<ChangeableTable> changeable_;
};

}  // namespace gpudecode
