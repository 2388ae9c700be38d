#pragma once

#include <optional>

#include "cascade/explanations.h"
#include "reweighting/tables.h"
#include "run/engine.h"

namespace gpudecode::hypergraph {

// A row of a Hypergraph: one of the detectors that it decodes.
using Check = uint32_t;

// model/hypergraph/plan.py says what these are for. A region has `reach` checks on each side.
struct BeliefSchedule {
  int32_t units_per_step, reach;
  int32_t scaling, easy_iterations, first_iterations, restart_iterations, patience, most_searches;
  int32_t candidates, candidates_per_violation;
  Steps sure_margin, rival_margin;

  int8_t belief(Steps weight) const { return int8_t(rules::prior_of(weight, units_per_step)); }
};

struct Hypergraph;

// A range of checks, with the columns that start in it, cut off at its end.
struct Tile {
  Check low, high;
  Fault first_column;
  std::shared_ptr<const Hypergraph> graph;  // Numbered from `low` and `first_column`.
};

// Some of a model's detectors, and what its errors do to them.
struct Hypergraph {
  BeliefSchedule schedule;
  FaultTable columns;  // Sorted by their first checks. Each has one at least.
  Lists<Fault> rows;
  std::vector<int32_t> check_of_detector;  // Or -1.
  Lists<Update> herald_updates;  // By detector. It has no rows if the model has no heralds.

  std::vector<Tile> tiles;  // Empty unless the model is long.
  // In a tile's own hypergraph, the checks from this one on are only there to be looked ahead at.
  Check first_of_buffer = UINT32_MAX;
  // A cycle with this column or a later one may leave the tile, and so has no logical class.
  Fault first_cut_column = UINT32_MAX;

  size_t num_checks() const { return rows.size(); }
  size_t num_columns() const { return columns.weights.size(); }
  void add_tile(Check low, Check first_of_buffer, Check first_cut, Check high);
};

// The cascade for a model with hyperedges. docs/hyperedges.md has the method.
struct HypergraphEngine final : Engine {
  ShotLayout shots;
  Hypergraph main;
  std::optional<Hypergraph> first;  // The other basis.
  Lists<Update> updates;            // By column of `first`: new weights for columns of `main`.
  std::optional<Hypergraph> whole;  // Both bases, for the shots with a margin under `doubt`.
  Steps doubt, margin_bound;
  std::vector<Steps> unseen_margins;  // By observable: those of the errors that flip no detector.

  const ShotLayout& layout() const override { return shots; }
  std::unique_ptr<Worker> new_worker(bool has_weights) override;
  // Lanes stand idle at the end of a piece, so pieces are long.
  size_t shots_per_piece(size_t count, unsigned threads) const override {
    const size_t most = std::clamp<size_t>(40'000'000 / (shots.num_detectors + 1), 32, 8192);
    return std::clamp<size_t>((count + threads - 1) / threads, 32, most);
  }
};

}  // namespace gpudecode::hypergraph
