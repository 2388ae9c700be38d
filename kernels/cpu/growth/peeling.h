#pragma once

#include <vector>

#include "graph/graph.h"
#include "growth/clusters.h"

namespace gpudecode {

// Finds the prediction from the forest of joining edges, for any number of observables.
class Peeler {
 public:
  void flip_observables(const Graph& graph, const Clusters& clusters,
                        const std::vector<std::pair<SlotId, SlotId>>& forest, uint8_t* prediction) {
    tree_.assign(clusters.num_slots, {});
    for (SlotId id = 1; id <= clusters.num_events; id++) tree_[id].odd = true;
    for (const auto& [a, b] : forest) {
      tree_[a].degree++, tree_[a].neighbors ^= b;
      tree_[b].degree++, tree_[b].neighbors ^= a;
    }
    for (SlotId start = 1; start < clusters.num_slots; start++) {
      for (SlotId leaf = start; leaf != kBoundarySlot && tree_[leaf].degree == 1;) {
        const SlotId parent = tree_[leaf].neighbors;
        if (tree_[leaf].odd) {
          const EdgeId edge =
              graph.first_edge_between(clusters.slots[leaf].node, clusters.slots[parent].node);
          for (uint32_t observable : graph.labels[graph.edges[edge].label]) {
            prediction[observable] ^= 1;
          }
          tree_[parent].odd ^= true;
        }
        tree_[leaf].degree = 0;
        tree_[parent].degree--;
        tree_[parent].neighbors ^= leaf;
        leaf = parent;
      }
    }
  }

 private:
  struct TreeNode {
    uint32_t degree = 0;
    SlotId neighbors = 0;  // XOR of them all, which for a leaf is its parent.
    bool odd = false;
  };
  std::vector<TreeNode> tree_;
};

}  // namespace gpudecode
