#pragma once

#include <vector>

#include "growth/clusters.h"

namespace gpudecode {

// An edge that joined two clusters. It is in no lane of `from` before `lane`.
struct Branch {
  SlotId from, to;
  int lane;
};
using Forest = std::vector<Branch>;

// Takes a forest apart from its leaves. The boundary is never a leaf.
class Peeler {
 public:
  // Leaves only the branches with an odd number of events beyond them.
  void keep_correction(const Clusters& clusters, Forest& forest) {
    tree_.assign(clusters.num_slots, {});
    TreeNode* tree = tree_.data();
    for (SlotId id = 1; id <= clusters.num_events; id++) tree[id].odd = true;
    for (uint32_t at = 0; at < forest.size(); at++) {
      for (const SlotId end : {forest[at].from, forest[at].to}) {
        tree[end].degree++;
        tree[end].branches ^= at;
      }
    }
    tree[kBoundarySlot].degree += 2;
    // A queue filled without branches: which slots are leaves is hard to predict.
    if (leaves_.size() <= clusters.num_slots) leaves_.resize(2 * clusters.num_slots + 1);
    kept_.resize(forest.size() + 1);
    SlotId* last = leaves_.data();
    for (SlotId id = 1; id < clusters.num_slots; id++) {
      *last = id;
      last += tree[id].degree == 1;
    }
    Branch* kept = kept_.data();
    for (const SlotId* leaf = leaves_.data(); leaf < last; leaf++) {
      const TreeNode node = tree[*leaf];
      // A tree's last leaf has no branch left. It is even, so it changes nothing.
      const Branch& branch = *kept = forest[node.branches];
      kept += node.odd;
      const SlotId parent = node.degree ? branch.from ^ branch.to ^ *leaf : kBoundarySlot;
      tree[parent].odd ^= node.odd;
      tree[parent].branches ^= node.branches;
      tree[parent].degree -= node.degree;
      *last = parent;
      last += tree[parent].degree == 1;
    }
    forest.assign(kept_.data(), kept);
  }

 private:
  struct TreeNode {
    uint32_t degree = 0;
    uint32_t branches = 0;  // XOR of their places, which for a leaf is its only one.
    bool odd = false;
  };
  std::vector<TreeNode> tree_;
  std::vector<SlotId> leaves_;
  Forest kept_;
};

}  // namespace gpudecode
