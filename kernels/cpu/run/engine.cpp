#include "run/engine.h"

#include <stdexcept>
#include <string>

#include "gaps/sweeps/lane_sweeps.h"

namespace gpudecode {

GraphEngine::GraphEngine(Graph graph, std::optional<Reweighting> reweighting,
                         std::shared_ptr<const Cascade> cascade)
    : graph_(std::move(graph)), reweighting_(std::move(reweighting)), cascade_(std::move(cascade)) {
  graph_.index();
  if (reweighting_) reweighting_->index(graph_);
  const int64_t span = std::max(graph_.span, reweighting_ ? reweighting_->first.span : 0);
  if (span >= kFar / 2) {
    throw std::invalid_argument("The graph spans " + std::to_string(span) +
                                " steps, and the limit is " + std::to_string(kFar / 2) +
                                ". Use a larger step_db.");
  }
  if (reweighting_ && !cascade_) return;
  if (fits_narrow_blocks(graph_)) {
    blocks_ = make_neighbor_table<NarrowBlock>(graph_);
  } else {
    blocks_ = make_neighbor_table<WideBlock>(graph_);
  }
}

size_t GraphEngine::shots_per_piece(size_t count, unsigned threads) const {
  // A piece ends with a sweep that is partly empty, so a large batch takes larger pieces.
  const size_t groups = std::clamp<size_t>(20'000 / (graph_.num_detectors + 1), 1, 16);
  const size_t share = count / (8 * LaneSweeps::kShots * threads);
  // The few shots that a cascade doubts must fill its lanes.
  if (cascade_ && cascade_->fills_lanes()) {
    const size_t most = std::clamp<size_t>(100'000'000 / (graph_.num_detectors + 1), 64, 4096);
    return std::clamp<size_t>(count / (threads == 1 ? 1 : 4 * threads), 16, most);
  }
  if (graph_.num_detectors > 200'000) return 1;
  return LaneSweeps::kShots * std::clamp(share, groups, 8 * groups);
}

std::unique_ptr<UnionFindWorker> GraphEngine::make_worker(bool changes_lengths) {
  if (!changes_lengths) {
    return std::visit([&](const auto& blocks) { return make_fixed_worker(graph_, blocks); },
                      blocks_);
  }
  return make_changing_worker(graph_, changeable(), reweighting());
}

const ChangeableTable& GraphEngine::changeable() {
  std::call_once(changeable_made_, [&] { changeable_.emplace(graph_); });
  return *changeable_;
}

Engine::Loan::Loan(Engine& engine, const Request& request)
    : engine_(engine), has_weights_(request.weights) {
  auto& idle = engine.idle_workers_[has_weights_];
  if (const std::lock_guard lock(engine.idle_mutex_); !idle.empty()) {
    worker_ = std::move(idle.back());
    idle.pop_back();
    return;
  }
  worker_ = engine.new_worker(has_weights_);
}

Engine::Loan::~Loan() {
  if (std::uncaught_exceptions() > 0) return;  // It may have stopped with its marks still set.
  const std::lock_guard lock(engine_.idle_mutex_);
  engine_.idle_workers_[has_weights_].push_back(std::move(worker_));
}

Failure Engine::decode(const Request& request, const Shots& shots, const Results& results,
                       unsigned threads, const InterruptCheck& check_interrupt) {
  std::vector<std::optional<Loan>> loans(threads);
  return share_out(shots.count, shots_per_piece(shots.count, threads), threads, check_interrupt,
                   [&](const Piece& piece) {
                     std::optional<Loan>& loan = loans[piece.thread];
                     if (!loan) loan.emplace(*this, request);
                     return (*loan)->decode(request, shots, piece.first, piece.last, results,
                                            piece.checkpoint);
                   });
}

}  // namespace gpudecode
