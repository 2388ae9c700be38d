#pragma once

#include "arguments.cuh"
#include "bit_rows.cuh"

constexpr int kBoundarySlot = 0;
constexpr int kNoSlot = -1;
constexpr unsigned kNone = 0xffffffffu;

// A slot's state is `base * kBaseUnit` plus these flags. Its radius is `base + active * round`.
constexpr int kActive = 1;
constexpr int kWatched = 2;    // An active neighbor may not know that this node has grown.
constexpr int kOdd = 4;        // Roots only.
constexpr int kCompleted = 8;  // Its last look found a complete edge.
constexpr int kBaseUnit = 16;
// So that a doubled radius fits beside the flags.
constexpr int kLastRound = 1 << 25;

DEVICE int base_of(int state) { return state >> 4; }

// Keys in open addressing. A table has room for a whole warp's keys beyond its capacity.
struct KeyTable {
  unsigned* keys;
  int length;

  static DEVICE int length_for(int capacity) {
    return (capacity + capacity / 2 + kWarpLanes + 2) & ~1;
  }

  DEVICE int home(unsigned key) const { return __umulhi(key * 0x9E3779B1u, length); }
  DEVICE int after(int at) const { return at + 1 == length ? 0 : at + 1; }

  // The key's place, or -1.
  DEVICE int find(unsigned key) const {
    int at = home(key);
    unsigned found;
    while ((found = keys[at]) != key && found != kNone) at = after(at);
    return found == key ? at : -1;
  }

  // Returns whether this lane was the one to put the key `at` its place.
  DEVICE bool insert(bool wants, unsigned key, int& at) {
    at = home(key);
    unsigned found = 0;
    while (wants && (found = atomicCAS(keys + at, kNone, key)) != kNone && found != key) {
      at = after(at);
    }
    return found == kNone;
  }

  DEVICE void clear() {
    FOR_LANES (at, 0, length) keys[at] = kNone;
  }
};

// One warp's record of the nodes that its shot has touched: a slot each, found through a hash
// table. Slots are numbered by 16 bits in shared memory and by 32 in global memory.
// `workspace_bytes` in sizing.py mirrors the layout.
template <class Index>
struct Workspace {
  // Five words in shared memory, so that neighboring lanes use different banks.
  struct Slot {
    int state;
    // Observables flipped on the way to the root. Extra growth: terminals met. A first pass: the
    // edge by which the slot's cluster hooked on to another.
    unsigned parity;
    int due;         // The round of the next look. Delta-stepping: the distance.
    unsigned claim;  // Roots: the first complete edge. Delta-stepping: the distance last relaxed.
    Index root, place;
  };

  int capacity;
  int size;      // The same in every lane.
  bool spilled;  // The shot needs more slots than there are.

  int* queue;      // For a BitDealer.
  KeyTable table;  // Of nodes, without the boundary.
  Slot* slots;
  Index* slot_at;  // By table place.

  DEVICE Workspace(unsigned char* memory, int most) : capacity(most), size(0), spilled(true) {
    queue = reinterpret_cast<int*>(memory);
    slots = reinterpret_cast<Slot*>(queue + BitDealer::kQueueLength);
    table = {reinterpret_cast<unsigned*>(slots + capacity), KeyTable::length_for(capacity)};
    slot_at = reinterpret_cast<Index*>(table.keys + table.length);
  }

  DEVICE unsigned* end() const { return reinterpret_cast<unsigned*>(slot_at + table.length); }
  DEVICE Slot& operator[](int slot) const { return slots[slot]; }
  DEVICE int node(int slot) const { return table.keys[slots[slot].place]; }

  DEVICE int find(unsigned detector) const {
    const int at = table.find(detector);
    return at < 0 ? kNoSlot : slot_at[at];
  }

  // All lanes call this. Each that `wants` gets its node's slot, made if need be. After a spill
  // they get the boundary's, which is safe to write to because the shot will be done again.
  DEVICE int touch(bool wants, unsigned node, int new_state, int new_due, bool* made = nullptr) {
    __syncwarp();
    if (made) *made = false;
    if (spilled) return kBoundarySlot;
    int at;
    const bool is_new = table.insert(wants, node, at);
    const unsigned makers = votes(is_new);
    spilled = size + __popc(makers) > capacity;
    if (is_new && spilled) {
      slot_at[at] = kBoundarySlot;
    } else if (is_new) {
      const int slot = size + count_below_lane(makers);
      slot_at[at] = slot;
      slots[slot] = {new_state, 0, new_due, kNone, Index(slot), Index(at)};
      if (made) *made = true;
    }
    if (!spilled) size += __popc(makers);
    __syncwarp();
    return wants && !spilled ? slot_at[at] : kBoundarySlot;
  }

  // Forgets the newest slots. No older key was placed by probing past them.
  DEVICE void truncate(int count) {
    __syncwarp();
    FOR_LANES (slot, count, size) {
      table.keys[slots[slot].place] = kNone;
    }
    size = count;
    __syncwarp();
  }

  // Leaves the boundary's slot. A new workspace counts as spilled: both have keys that no slot
  // accounts for.
  DEVICE void clear() {
    __syncwarp();
    if (spilled) {
      table.clear();
      size = 0;
      spilled = false;
    }
    if (lane_id() == 0) slots[kBoundarySlot] = {0, 0, kFar, kNone, kBoundarySlot, 0};
    truncate(1);
  }
};
