#pragma once

#include <optional>

#include "cascade/explanations.h"
#include "reweighting/tables.h"
#include "run/engine.h"

namespace gpudecode::hypergraph {

// A row of a Hypergraph: one of the detectors that it decodes.
using Check = uint32_t;

// model/hypergraph/schedule.py says what these are for. A stretch has `reach` checks on each side.
struct BeliefSchedule {
  int32_t units_per_step, reach;
  int32_t scaling, easy_iterations, first_iterations, leg_iterations, patience, most_pricings;
  int32_t candidates, candidates_per_trouble;
  Steps sure_margin, rival_margin;

  // A weight as a belief. `units_per_step` has 16 bits after its point.
  int8_t belief(Steps weight) const {
    return int8_t(std::clamp<int64_t>((int64_t{weight} * units_per_step + 32768) >> 16, 1, 100));
  }
};

// Some of a model's detectors, and what its errors do to them.
struct Hypergraph {
  BeliefSchedule schedule;
  FaultTable columns;  // Sorted by their first checks. Each has one at least.
  Lists<Fault> rows;
  std::vector<int32_t> check_of_detector;  // Or -1.

  size_t num_checks() const { return rows.size(); }
  size_t num_columns() const { return columns.weights.size(); }
};

// The tables of the cascade for a model with hyperedges. docs/hyperedges.md has the method.
struct HypergraphCascade final : Cascade {
  Hypergraph main;
  std::optional<Hypergraph> first;  // The other basis.
  Lists<Offer> offers;              // By column of `first`: new weights for columns of `main`.
  std::optional<Hypergraph> whole;  // Both bases, for the shots with a margin under `doubt`.
  Steps doubt, margin_bound;
  std::vector<Steps> unseen_margins;  // By observable: those of the errors that flip no detector.

  std::unique_ptr<Worker> make_worker(Engine& engine) const override;
  // Lanes stand idle at the end of a piece, so pieces are long.
  size_t shots_per_piece() const override {
    return std::clamp<size_t>(20'000'000 / (main.check_of_detector.size() + 1), 32, 8192);
  }
};

}  // namespace gpudecode::hypergraph
