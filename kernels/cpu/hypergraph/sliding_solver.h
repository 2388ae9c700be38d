#pragma once

#include "cancel_repeats.h"
#include "hypergraph/solver.h"

namespace gpudecode::hypergraph {

// A Solver that takes a long model a tile at a time, so that a hard place makes only its own tile
// restart, and the beliefs stay in the cache. The columns chosen before a tile's buffer are kept,
// and what they flip is handed on to the next tile.
class SlidingSolver {
 public:
  using Task = Solver::Task;

  SlidingSolver(const Hypergraph& graph, size_t width) : graph_(graph), width_(width) {}

  // As Solver::run.
  template <class Next, class Done>
  void run(Next next, Done done, const Solver::Errand& errand) {
    if (graph_.tiles.empty()) return whole().run(next, done, errand);
    shots_.clear();
    for (Task task{}; next(task); task = {}) {
      task.is_explained = true;
      task.margins.assign(width_, kFar);
      std::ranges::sort(task.own.priors, {}, &Update::edge);
      std::ranges::sort(task.own.updates, {}, &Update::edge);
      shots_.push_back({std::move(task), {}});
    }
    for (const Tile& tile : graph_.tiles) {
      size_t given = 0;
      const auto give = [&](Task& task) {
        return given < shots_.size() && (cut(tile, given++, task), true);
      };
      const auto keep = [&](const Task& task) { commit(tile, task); };
      Solver(*tile.graph, width_).run(give, keep, errand);
    }
    // What one tile has kept may leave the next with no explanation.
    std::erase_if(shots_, [&](const Shot& shot) {
      if (shot.whole.is_explained) done(shot.whole);
      return shot.whole.is_explained;
    });
    if (shots_.empty()) return;
    const auto give_whole = [&](Task& task) {
      if (shots_.empty()) return false;
      task = std::move(shots_.back().whole);
      task.chosen.clear();
      return shots_.pop_back(), true;
    };
    whole().run(give_whole, done, errand);
  }

 private:
  struct Shot {
    Task whole;
    std::vector<Check> handed_on;  // Flipped by the columns that have been kept.
  };

  Solver& whole() { return whole_ ? *whole_ : whole_.emplace(graph_, width_); }

  void cut(const Tile& tile, size_t row, Task& task) {
    Shot& shot = shots_[task.shot = row];
    std::erase_if(shot.handed_on, [&](Check check) { return check < tile.low; });
    const std::vector<Check>& events = shot.whole.events;
    task.events.assign(std::ranges::lower_bound(events, tile.low),
                       std::ranges::lower_bound(events, tile.high));
    for (const Check check : shot.handed_on) {
      if (check < tile.high) task.events.push_back(check);
    }
    cancel_repeats(task.events);
    for (Check& check : task.events) check -= tile.low;
    for (const auto changes : {&OwnWeights::priors, &OwnWeights::updates}) {
      const auto from = [&](size_t column) {
        return std::ranges::lower_bound(shot.whole.own.*changes, column, {}, &Update::edge);
      };
      (task.own.*changes)
          .assign(from(tile.first_column), from(tile.first_column + tile.graph->num_columns()));
      for (Update& update : task.own.*changes) update.edge -= tile.first_column;
    }
  }

  void commit(const Tile& tile, const Task& task) {
    auto& [whole, handed_on] = shots_[task.shot];
    for (const Fault column : task.chosen) {
      if (tile.graph->columns.detectors[column][0] >= tile.graph->first_of_buffer) break;
      whole.chosen.push_back(tile.first_column + column);
      std::ranges::copy(graph_.columns.detectors[whole.chosen.back()],
                        std::back_inserter(handed_on));
    }
    whole.is_explained &= task.is_explained;
    if (!task.is_explained || !task.searches) return;
    whole.searches = std::max(whole.searches, task.searches);
    whole.disbelief = std::max(whole.disbelief, task.disbelief);
    for (size_t k = 0; k < width_; k++)
      whole.margins[k] = std::min(whole.margins[k], task.margins[k]);
  }

  const Hypergraph& graph_;
  const size_t width_;
  std::optional<Solver> whole_;
  std::vector<Shot> shots_;
};

}  // namespace gpudecode::hypergraph
