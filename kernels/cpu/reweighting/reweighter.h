#pragma once

#include "growth/growth.h"
#include "reweighting/fired_heralds.h"

namespace gpudecode {

// Sets one shot's lengths from its heralds and from a first pass.
class Reweighter {
 public:
  explicit Reweighter(const Reweighting& tables) : tables_(tables) {
    if (tables.first_blocks) fixed_pass_.emplace(tables.first, tables.first_blocks->view());
    if (tables.first_changeable) make_changeable(*tables.first_changeable);
  }

  // Returns false if the first pass finds no correction. `own` are the shot's lengths for it.
  bool run(std::span<const Node> scanned, ShotLengths& lengths, bool settles_isolated,
           bool skips_first_pass = false, std::span<const Update> own = {}) {
    if (!own.empty() && !first_lengths_) make_changeable(own_table_.emplace(tables_.first));
    if (first_lengths_) first_lengths_->restore();
    for (const auto [edge, length] : own) first_lengths_->set(edge, length);
    if (!tables_.heralds.empty()) scanned = hear_heralds(scanned, lengths);
    if (events_.size() < scanned.size()) {
      events_.resize(2 * scanned.size());
      first_events_.resize(events_.size());
    }
    Node *decoded = events_.data(), *first = first_events_.data();
    const uint8_t* roles = tables_.roles.data();
    for (const Node event : scanned) {
      *decoded = *first = event;
      decoded += (roles[event] & Reweighting::kDecoded) != 0;
      first += (roles[event] & Reweighting::kFirstPass) != 0;
    }
    num_events_ = decoded - events_.data();
    if (skips_first_pass) return true;
    const std::span<const Node> first_events(first_events_.data(), first);
    if (fixed_pass_ && own.empty())
      return make_updates(*fixed_pass_, first_events, lengths, settles_isolated);
    return !changeable_pass_ ||
           make_updates(*changeable_pass_, first_events, lengths, settles_isolated, !own.empty());
  }

  // What is left for the last pass.
  std::span<const Node> events() const { return {events_.data(), num_events_}; }
  std::span<const EdgeId> first_correction() const { return correction_; }
  std::span<const uint32_t> flipped_observables() const { return fired_.flipped_observables; }

 private:
  void make_changeable(const ChangeableTable& table) {
    first_lengths_.emplace(tables_.first, table);
    changeable_pass_.emplace(tables_.first, first_lengths_->view(), &*first_lengths_);
  }

  std::span<const Node> hear_heralds(std::span<const Node> scanned, ShotLengths& lengths) {
    scanned = fired_.hear(tables_, scanned);
    for (const uint32_t herald : fired_.heralds) {
      lengths.shorten(tables_.herald_updates[herald]);
      if (first_lengths_) first_lengths_->shorten(tables_.herald_first_updates[herald]);
    }
    return scanned;
  }

  template <class Block>
  bool make_updates(Growth<Block>& pass, std::span<const Node> events, ShotLengths& lengths,
                    bool settles_isolated, bool has_own = false) {
    if (!pass.run(events, settles_isolated, true)) return false;
    const std::span<const EdgeId> correction = correction_ = pass.find_correction();
    for (const EdgeId edge : correction) prefetch(tables_.partners[edge].data());
    for (const EdgeId edge : correction) {
      // A herald, or the shot's own weight, has explained this edge already.
      const Steps usual = tables_.first.edges[edge].length;
      if (first_lengths_ &&
          first_lengths_->of(edge) < (has_own ? rules::explained_below(usual) : usual))
        continue;
      lengths.shorten(tables_.partners[edge]);
    }
    return true;
  }

  const Reweighting& tables_;
  std::optional<ChangeableTable> own_table_;  // If only a shot's own weights change the first pass.
  std::optional<ShotLengths> first_lengths_;
  std::optional<Growth<NarrowBlock>> fixed_pass_;
  std::optional<Growth<ChangeableBlock>> changeable_pass_;
  std::vector<Node> events_, first_events_;
  size_t num_events_ = 0;
  std::span<const EdgeId> correction_;
  FiredHeralds fired_;
};

}  // namespace gpudecode
