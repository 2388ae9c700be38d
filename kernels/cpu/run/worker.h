#pragma once

#include <memory>
#include <span>

#include "graph/shot_lengths.h"
#include "run/request.h"

namespace gpudecode {

struct Reweighting;

// All the scratch that one thread needs. It grows to fit the largest shot, and is then reused.
class Worker {
 public:
  virtual ~Worker() = default;
  // Decodes shots `first` up to `last`, and stops at a failure.
  virtual Failure decode(const Request& request, const Shots& shots, size_t first, size_t last,
                         const Results& results, const Checkpoint& checkpoint) = 0;
  // Decodes one shot into the first row, from its sorted events among those that are scanned.
  // Returns false if it has no correction.
  virtual bool decode_events(const Request& request, std::span<const Node> events,
                             const Results& results, const Checkpoint& checkpoint) = 0;
};

class UnionFindWorker : public Worker {
 public:
  // As `decode_events`, for one of many shots, whose gaps may wait for `finish_rows`.
  virtual bool decode_row(const Request& request, std::span<const Node> events,
                          const Results& results, size_t row, const Checkpoint& checkpoint) = 0;
  virtual void finish_rows(const Request& request, const Results& results,
                           const Checkpoint& checkpoint) = 0;
};

// For the graph's own lengths.
template <class Block>
std::unique_ptr<UnionFindWorker> make_fixed_worker(const Graph& graph,
                                                   const NeighborTable<Block>& blocks);

// For lengths that change with the shot. `reweighting` may be null.
std::unique_ptr<UnionFindWorker> make_changing_worker(const Graph& graph,
                                                      const ChangeableTable& table,
                                                      const Reweighting* reweighting);

// Rows of a shot, an edge, and the length that heralds and a first pass give it in that shot.
std::vector<int32_t> list_changed_lengths(const Graph& graph, const ChangeableTable& table,
                                          const Reweighting& reweighting, const Shots& shots);

}  // namespace gpudecode
