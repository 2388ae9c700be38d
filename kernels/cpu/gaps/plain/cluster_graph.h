#pragma once

#include <span>

#include "gaps/plain/cluster_gap.h"

namespace gpudecode {

// The sources, with an arc for every hop between two of them that is shorter than a limit.
// The loop set's boundaries are the first nodes.
class ClusterGraph {
 public:
  void build(const GrownGraph& grown, Steps limit) {
    sources_.clear();
    hops_.clear();
    first_hop_.assign(1, 0);
    if (place_of_.size() < grown.num_nodes()) place_of_.resize(grown.num_nodes());
    grown.for_each_source([&](Node source) {
      place_of_[source] = Node(sources_.size());
      sources_.push_back(source);
    });
    for (Node source : sources_) {
      add_hops_from(grown, source, limit);
      first_hop_.push_back(hops_.size());
    }
  }

  size_t num_nodes() const { return sources_.size(); }

  template <class Visit>
  void for_each_arc(Node from, Steps budget, Visit&& visit) const {
    for (size_t at = first_hop_[from]; at < first_hop_[from + 1]; at++) {
      if (hops_[at].length > budget) break;
      visit(hops_[at].to, hops_[at].length, hops_[at].flips);
    }
  }

 private:
  struct Hop {
    Node to;
    Steps length;
    bool flips;
  };

  // Searches two copies of the graph, changing copy on each flip. A hop that passes a source is
  // two shorter hops, so the search stops at each.
  void add_hops_from(const GrownGraph& grown, Node source, Steps limit) {
    search_.reset(2 * grown.num_nodes());
    search_.propose(2 * source, 0);
    search_.run(limit, [&](Node copy, Steps distance) {
      const Node node = copy / 2;
      if (copy != 2 * source && grown.clusters.is_source(node)) {
        hops_.push_back({place_of_[node], distance, bool(copy & 1)});
        return;
      }
      grown.for_each_arc(node, limit - 1 - distance, [&](Node to, Steps left, bool flips) {
        search_.propose(2 * to + ((copy & 1) ^ flips), distance + left);
      });
    });
  }

  Dijkstra search_;
  std::vector<Node> sources_, place_of_;
  std::vector<Hop> hops_;  // By source, then length.
  std::vector<size_t> first_hop_;
};

// The extra-cluster gap with the cluster graph. Undefined gaps come back as kFar.
class ExtraGraphSearch {
 public:
  void find(const GrownGraph& grown, Steps bare, Steps limit, std::span<Steps> gaps) {
    const LogicalLoops& loops = grown.loops;
    cluster_graph_.build(grown, limit);
    std::fill(gaps.begin(), gaps.end(), kFar);
    if (!loops.in_bulk) {
      pairs_.pair_distances(cluster_graph_, loops, 0, kFar, gaps);
      return;
    }
    gaps[0] = bare;
    for (Node start = 0; start < cluster_graph_.num_nodes(); start++) {
      gaps[0] = search_.shortest_odd_loop(cluster_graph_, start, gaps[0]);
    }
  }

 private:
  ClusterGraph cluster_graph_;
  ClusterGapSearch pairs_;
  Dijkstra search_;
};

}  // namespace gpudecode
