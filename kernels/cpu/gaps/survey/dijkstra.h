#pragma once

#include <algorithm>
#include <vector>

#include "step_queue.h"

namespace gpudecode {

// Shortest paths whose cost follows the nodes reached. A network has `num_nodes()` and
// `for_each_arc(from, budget, visit)`, as GrownGraph does.
class Dijkstra {
 public:
  Steps distance(Node node) const { return labels_[node] >> 1; }
  const std::vector<Node>& reached() const { return reached_; }

  void reset(size_t num_nodes) {
    for (Node node : reached_) labels_[node] = kUnreached;
    reached_.clear();
    queue_.clear();
    if (labels_.size() < num_nodes) labels_.resize(num_nodes, kUnreached);
  }

  GPUDECODE_INLINE void propose(Node node, Steps length, bool parity = false) {
    if (length >= distance(node)) return;
    if (labels_[node] == kUnreached) reached_.push_back(node);
    labels_[node] = 2 * length + parity;
    queue_.push(length, node);
  }

  // Calls `settle(node, distance)` in order of distance, while that is below `limit`.
  // `settle` proposes distances to the neighbors, and may lower `limit`.
  template <class Settle>
  void run(const Steps& limit, Settle&& settle) {
    while (!queue_.empty()) {
      const Steps nearest = queue_.least_key();
      if (nearest >= limit) return;
      queue_.drain(nearest, [&](Node node) {
        if (distance(node) == nearest) settle(node, nearest);
      });
    }
  }

  // Runs over a network. The search goes on from a node if `visit(node, distance)` is true.
  template <class Network, class Visit>
  void spread(const Network& network, const Steps& limit, Visit&& visit) {
    run(limit, [&](Node node, Steps length) {
      if (!visit(node, length)) return;
      network.for_each_arc(node, limit - 1 - length,
                           [&](Node to, Steps left, bool) { propose(to, length + left); });
    });
  }

  template <class Network, class Visit>
  void from(const Network& network, Node start, const Steps& limit, Visit&& visit) {
    reset(network.num_nodes());
    propose(start, 0);
    spread(network, limit, visit);
  }

  // The shortest flipping loop through `start` if it is below `limit`, and otherwise `limit`.
  // Such a loop is two shortest paths and one arc, and neither path is over half of it.
  template <class Network>
  Steps shortest_odd_loop(const Network& network, Node start, Steps limit, Node avoided = kNoNode) {
    reset(network.num_nodes());
    propose(start, 0);
    Steps half = (limit + 1) / 2;
    run(half, [&](Node node, Steps length) {
      const bool parity = labels_[node] & 1;
      network.for_each_arc(node, limit - 1 - length, [&](Node to, Steps left, bool flips) {
        if (to == avoided) return;
        if (labels_[to] != kUnreached && bool(labels_[to] & 1) != (parity ^ flips)) {
          limit = std::min(limit, length + left + distance(to));
          half = (limit + 1) / 2;
        }
        if (length + left < half) propose(to, length + left, parity ^ flips);
      });
    });
    return limit;
  }

 private:
  static constexpr Steps kUnreached = 2 * kFar;

  std::vector<Steps> labels_;  // Twice the distance, plus the parity of the path.
  std::vector<Node> reached_;
  StepQueue queue_;
};

}  // namespace gpudecode
