#pragma once

#include <algorithm>

#include "growth/clusters.h"

namespace gpudecode {

// Sources joined by links, with the loops that those close.
//
// The boundary joins nothing: each group has its own way there. A shortest loop meets the
// boundary once at most, so it stays within one group.
class LinkedSources {
 public:
  struct Walk {
    Steps length;
    FlipMask flips;
  };

  void reset(SlotId num_slots) {
    members_.resize(num_slots);
    for (SlotId id = 0; id < num_slots; id++) members_[id] = {id, false, {}, {}, 0};
    members_[kBoundarySlot].is_grounded = true;
  }

  // Returns the loop, if the link closed one. Only `to` may be the boundary.
  Walk join(SlotId from, SlotId to, Walk link) {
    const SlotId lost = find_root(from, link), kept = find_root(to, link);
    Member &a = members_[lost], &b = members_[kept];
    if (lost == kept) {
      a.looped |= link.flips;
      return link;
    }
    const Walk loop = a.is_grounded && b.is_grounded ? sum(sum(a.ground, link), b.ground) : Walk{};
    if (kept == kBoundarySlot) {
      if (!a.is_grounded) a.ground = link;
      a.is_grounded = true;
      a.looped |= loop.flips;
      return loop;
    }
    if (!b.is_grounded) b.ground = sum(link, a.ground);
    b.is_grounded |= a.is_grounded;
    b.looped |= a.looped | loop.flips;
    a.parent = kept;
    a.up = link;
    return loop;
  }

  // The observables that the loops of this source's group flip.
  FlipMask loops_around(SlotId source) {
    Walk unused{};
    return members_[find_root(source, unused)].looped;
  }

 private:
  struct Member {
    SlotId parent;
    bool is_grounded;  // Roots only, as are `ground` and `looped`.
    Walk up, ground;   // To the parent, and to the boundary.
    FlipMask looped;
  };

  static Walk sum(Walk a, Walk b) {
    return {std::min(kFar, a.length + b.length), a.flips ^ b.flips};
  }

  // Adds the way there to `walk`, and halves that way as it goes.
  SlotId find_root(SlotId id, Walk& walk) {
    for (Member* member; (member = &members_[id])->parent != id; id = member->parent) {
      const Member& parent = members_[member->parent];
      member->up = sum(member->up, parent.up);
      member->parent = parent.parent;
      walk = sum(walk, member->up);
    }
    return id;
  }

  std::vector<Member> members_;
};

}  // namespace gpudecode
