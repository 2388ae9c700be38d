#pragma once

#include <cmath>
#include <numeric>

#include "gaps/lower_bound/lower_bound.h"
#include "graph/neighbor_blocks.h"
#include "growth/event_scan.h"
#include "run/request.h"

namespace gpudecode {

// Answers the shots whose events are all isolated pairs or lone exits, and whose gaps the layers
// put out of bounds. At low noise that is nearly all, and their cost is mispredicted branches, so
// this goes through a whole group's events with none.
//
// It is growth/isolated.h with a stricter test: each event has at most one neighboring
// event. Pairs are then mutual without checking.
template <class Block>
class QuietShots {
 public:
  QuietShots(const Graph& graph, NeighborView<Block> blocks, size_t group_size)
      : graph_(graph), blocks_(blocks), shots_(group_size), remaining_(group_size) {}

  std::span<const uint32_t> leave_all(size_t count) {
    std::iota(remaining_.begin(), remaining_.begin() + count, 0);
    return {remaining_.data(), count};
  }

  // Writes predictions from `first` on. Returns the shots of the group whose rows are still to be
  // found.
  std::span<const uint32_t> settle(const EventScanner& scanner, size_t count,
                                   std::span<const LowerBound> bounds, const Results& results,
                                   size_t first) {
    // Past this many events, most shots have two that interfere.
    const double events = double(scanner.events().size());
    if (12 * events * events > double(graph_.num_decoded) * count * count) return leave_all(count);

    const std::span<Shot> shots(shots_.data(), count);
    std::fill(shots.begin(), shots.end(), Shot{});
    settle_events(scanner);
    if (results.in_buffer) split_at_buffer(scanner, results, first, shots);
    for (const LowerBound& lower_bound : bounds) check_layers(scanner, lower_bound, shots);
    const size_t width = graph_.num_observables;
    for (size_t observable = 0; observable < width; observable++) {
      const uint8_t always = graph_.flipped_observables[observable];
      uint8_t* column = results.predictions + first * width + observable;
      for (size_t at = 0; at < count; at++)
        column[at * width] = always ^ (shots[at].flips >> observable & 1);
    }
    uint32_t* end = remaining_.data();
    for (uint32_t at = 0; at < count; at++) {
      *end = at;
      end += shots[at].doubts != 0;
    }
    return {remaining_.data(), end};
  }

 private:
  struct Shot {
    FlipMask flips = 0;
    uint64_t reached_layers = 0;
    uint64_t doubts = 0;
  };

  struct Settled {
    Steps radius;
    Node partner;    // Itself, unless it has a neighboring event.
    FlipMask flips;  // Of its exit.
  };

  void settle_events(const EventScanner& scanner) {
    const std::span<const Node> events = scanner.events();
    const uint32_t* shot_of = scanner.shot_of_event();
    const size_t row = graph_.num_detectors;
    marks_.resize(shots_.size() * row);
    if (settled_.size() < events.size()) settled_.resize(2 * events.size());
    uint8_t* marks = marks_.data();
    Settled* settled = settled_.data();
    Shot* shots = shots_.data();
    const FlipMask* label_masks = graph_.label_masks.data();
    for (size_t at = 0; at < events.size(); at++) {
      prefetch(&blocks_[events[at]]);
      marks[shot_of[at] * row + events[at]] = 1;
    }
    for (size_t at = 0; at < events.size(); at++) {
      const Block& block = blocks_[events[at]];
      const uint32_t fired = block.marked_lanes(marks + shot_of[at] * row + events[at]);
      const int lane = lowest_bit(fired | 1 << (kLanes - 1));
      const Steps length = block.length[lane];
      const bool exits = (fired == 0) & ((block.flags & Block::kLoneEventExits) != 0);
      const bool pairs = (fired != 0) & ((fired & ((fired - 1) | block.flags)) == 0) &
                         (length < Steps(block.pair_limit));
      const FlipMask flips = label_masks[block.boundary_label] & -FlipMask(exits);
      settled[at] = {(length / 2 & -Steps(pairs)) | (block.boundary_length & -Steps(exits)),
                     events[at] + (block.offset[lane] & -Steps(pairs)), flips};
      Shot& shot = shots[shot_of[at]];
      shot.flips ^= flips;
      shot.doubts |= uint32_t(!(pairs | exits)) | block.more;
    }
    for (size_t at = 0; at < events.size(); at++) marks[shot_of[at] * row + events[at]] = 0;
  }

  // For a window: takes out the flips of exits in the buffer, and lists the pairs that reach into
  // it. No pair flips anything.
  void split_at_buffer(const EventScanner& scanner, const Results& results, size_t first,
                       std::span<Shot> shots) {
    const std::span<const Node> events = scanner.events();
    const uint32_t* shot_of = scanner.shot_of_event();
    const uint8_t* in_buffer = results.in_buffer;
    for (size_t at = 0; at < shots.size(); at++) results.corrections[first + at].clear();
    if (crossing_.size() <= events.size()) crossing_.resize(2 * events.size() + 1);
    uint32_t* end = crossing_.data();
    for (uint32_t at = 0; at < events.size(); at++) {
      const Node event = events[at];
      const Settled own = settled_[at];
      shots[shot_of[at]].flips ^= own.flips & -FlipMask(in_buffer[event]);
      *end = at;
      end += in_buffer[event] < in_buffer[own.partner];
    }
    for (const uint32_t at : std::span(crossing_.data(), end)) {
      results.corrections[first + shot_of[at]].push_back(
          graph_.first_edge_between(events[at], settled_[at].partner));
    }
    if (!results.growth_rounds) return;
    int64_t* rounds = results.growth_rounds + first;
    std::fill_n(rounds, shots.size(), 0);
    for (size_t at = 0; at < events.size(); at++)
      rounds[shot_of[at]] = std::max<int64_t>(rounds[shot_of[at]], settled_[at].radius);
  }

  void check_layers(const EventScanner& scanner, const LowerBound lower_bound,
                    std::span<Shot> shots) const {
    const std::span<const Node> events = scanner.events();
    const uint32_t* shot_of = scanner.shot_of_event();
    for (size_t at = 0; at < events.size(); at++) {
      shots[shot_of[at]].reached_layers |= lower_bound.reached_by(events[at], settled_[at].radius);
    }
    for (Shot& shot : shots) {
      shot.doubts |= !lower_bound.rules_out_gap(shot.reached_layers);
      shot.reached_layers = 0;
    }
  }

  const Graph& graph_;
  const NeighborView<Block> blocks_;
  std::vector<Shot> shots_;
  std::vector<uint32_t> remaining_, crossing_;
  std::vector<uint8_t> marks_;    // By shot, then detector.
  std::vector<Settled> settled_;  // By event.
};

}  // namespace gpudecode
