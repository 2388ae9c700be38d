#pragma once

#include <span>
#include <vector>

#include "types.h"

namespace gpudecode {

// A node's place among those that the current shot has touched.
using SlotId = uint32_t;
constexpr SlotId kBoundarySlot = 0;

// A touched node. A cluster is a list of slots that starts at its root.
struct Slot {
  Node node;
  Steps base;  // The radius is `base + active * round`, so growing costs nothing.
  SlotId root, next;
  FlipMask parity;  // Observables flipped on the way to the root.
  SlotId tail;      // Roots only.
  uint32_t size;    // Roots only.
  Steps due;        // The round at which to look at this node's edges again.
  bool active;
  bool odd;      // Roots only.
  bool watched;  // An active neighbor may not know that this node has grown. See Growth::look.
  bool noted;    // Roots only: already listed as changed in this round.
};

using Events = std::span<const Slot>;  // In the order of their detectors.

// The nodes that a shot has touched: the boundary, then the events, then the nodes engulfed.
// Once growth has ended they are the sources, and each `base` is a radius.
struct Clusters {
  std::vector<uint8_t> touched;  // By node. The only array that needs a reset between shots.
  std::vector<SlotId> slot_of;   // By node; meaningful only where touched.
  std::vector<Slot> slots;
  SlotId num_slots = 1;
  uint32_t num_events = 0;

  explicit Clusters(Node num_detectors) : touched(num_detectors), slot_of(num_detectors), slots(1) {
    slots[kBoundarySlot].node = num_detectors;
  }

  Events events() const { return {slots.data() + 1, num_events}; }
  std::span<const Slot> engulfed() const { return sources().subspan(num_events); }
  std::span<const Slot> sources() const { return {slots.data() + 1, num_slots - 1}; }

  // Nodes past the last detector are boundaries, which are sources that never grow.
  bool is_source(Node node) const { return node >= touched.size() || touched[node]; }
  Steps radius(Node node) const {
    // An untouched node reads the boundary's slot, which saves a branch that is hard to predict.
    return node < touched.size() ? slots[slot_of[node] * touched[node]].base : 0;
  }

  void reserve(size_t count) {
    if (count > slots.size()) slots.resize(2 * count);
  }

  void clear() {
    uint8_t* marks = touched.data();
    for (const Slot& slot : sources()) marks[slot.node] = 0;
    num_slots = 1;
    num_events = 0;
  }
};

}  // namespace gpudecode
