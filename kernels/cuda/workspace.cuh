#pragma once

#include "arguments.cuh"
#include "warp.cuh"

constexpr int kBoundarySlot = 0;
constexpr int kNoSlot = -1;
constexpr unsigned kNone = 0xffffffffu;

// A slot's state is `base * kBaseUnit` plus these flags. Its radius is `base + active * round`.
constexpr int kActive = 1;
constexpr int kWatched = 2;    // An active neighbor may not know that this node has grown.
constexpr int kOdd = 4;        // Roots only.
constexpr int kCompleted = 8;  // Its last look found a complete edge.
constexpr int kBaseUnit = 16;

DEVICE int base_of(int state) { return state >> 4; }

// One warp's record of the nodes that its shot has touched: a slot each, found through a hash
// table. Slots are numbered by 16 bits in shared memory and by 32 in global memory.
// `workspace_bytes` in chunk.py mirrors the layout.
template <class Index>
struct Workspace {
  int capacity, table_size;
  int size;      // The same in every lane.
  bool spilled;  // The shot needs more slots than there are.

  unsigned* keys;    // By table place: the node, or kNone.
  int* state;        // By slot, as are the rest.
  unsigned* parity;  // Observables flipped on the way to the root. Extra growth: terminals met.
  int* due;          // The round of the next look. Delta-stepping: the distance.
  unsigned* claim;   // Roots: the first complete edge. Delta-stepping: the distance last relaxed.
  Index* root;
  Index* place;
  Index* slot_at;  // By table place.

  DEVICE Workspace(unsigned char* memory, int slots)
      : capacity(slots), table_size(slots + slots / 2 + kWarpLanes + 1), size(0), spilled(true) {
    keys = reinterpret_cast<unsigned*>(memory);
    state = reinterpret_cast<int*>(keys + table_size);
    parity = reinterpret_cast<unsigned*>(state + capacity);
    due = reinterpret_cast<int*>(parity + capacity);
    claim = reinterpret_cast<unsigned*>(due + capacity);
    root = reinterpret_cast<Index*>(claim + capacity);
    place = root + capacity;
    slot_at = place + capacity;
  }

  DEVICE int node(int slot) const { return keys[place[slot]]; }
  DEVICE int home(unsigned node) const { return __umulhi(node * 0x9E3779B1u, table_size); }
  DEVICE int after(int at) const { return at + 1 == table_size ? 0 : at + 1; }

  DEVICE int find(unsigned node) const {
    for (int at = home(node);; at = after(at)) {
      const unsigned key = keys[at];
      if (key == node) return slot_at[at];
      if (key == kNone) return kNoSlot;
    }
  }

  // All lanes call this. Each that `wants` gets its node's slot, made if need be. After a spill
  // they get the boundary's, which is safe to write to because the shot will be done again.
  DEVICE int touch(bool wants, unsigned node, int new_state, int new_due) {
    __syncwarp();
    if (spilled) return kBoundarySlot;
    int at = home(node);
    unsigned found = 0;
    while (wants && (found = atomicCAS(keys + at, kNone, node)) != kNone && found != node) {
      at = after(at);
    }
    const unsigned makers = votes(found == kNone);
    spilled = size + __popc(makers) > capacity;
    if (found == kNone && spilled) {
      slot_at[at] = kBoundarySlot;
    } else if (found == kNone) {
      const int slot = size + __popc(makers & ((1u << lane_id()) - 1));
      slot_at[at] = slot;
      place[slot] = at;
      root[slot] = slot;
      state[slot] = new_state;
      parity[slot] = 0;
      due[slot] = new_due;
      claim[slot] = kNone;
    }
    if (!spilled) size += __popc(makers);
    __syncwarp();
    return wants && !spilled ? slot_at[at] : kBoundarySlot;
  }

  // Forgets the newest slots. No older key was placed by probing past them.
  DEVICE void truncate(int count) {
    __syncwarp();
    for (int slot = count + lane_id(); slot < size; slot += kWarpLanes) keys[place[slot]] = kNone;
    size = count;
    __syncwarp();
  }

  // A new workspace counts as spilled: both leave keys that no slot accounts for.
  DEVICE void clear() {
    if (spilled) {
      __syncwarp();
      for (int at = lane_id(); at < table_size; at += kWarpLanes) keys[at] = kNone;
      size = 0;
      spilled = false;
    }
    truncate(0);
  }
};
