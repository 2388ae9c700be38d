#pragma once

#include "growth/clusters.h"

namespace gpudecode {

// Sources joined by links, with what the loops that those close flip.
class LinkedSources {
 public:
  void reset(SlotId num_slots) {
    members_.resize(num_slots);
    for (SlotId id = 0; id < num_slots; id++) members_[id] = {id, 0, 0};
  }

  // Returns what the loop flips, if the link closed one.
  FlipMask join(SlotId from, SlotId to, FlipMask flips) {
    const SlotId lost = find_root(from, flips), kept = find_root(to, flips);
    const FlipMask loop = flips & -FlipMask(lost == kept);
    members_[kept].looped |= members_[lost].looped | loop;
    members_[lost].parent = kept;
    members_[lost].up = flips ^ loop;
    return loop;
  }

  // The observables that the loops of this source's group flip.
  FlipMask loops_around(SlotId source) {
    FlipMask unused = 0;
    return members_[find_root(source, unused)].looped;
  }

 private:
  struct Member {
    SlotId parent;
    FlipMask up;      // What the way to the parent flips.
    FlipMask looped;  // Roots only.
  };

  // Adds the way there to `flips`, and halves that way as it goes.
  SlotId find_root(SlotId id, FlipMask& flips) {
    for (Member* member; (member = &members_[id])->parent != id; id = member->parent) {
      const Member& parent = members_[member->parent];
      flips ^= member->up ^= parent.up;
      member->parent = parent.parent;
    }
    return id;
  }

  std::vector<Member> members_;
};

}  // namespace gpudecode
