// Beliefs on the other basis, then beliefs and the cluster search on the observed one, then on
// both.
#include <cmath>

#include "growth/event_scan.h"
#include "hypergraph/sliding_solver.h"

namespace gpudecode::hypergraph {
namespace {

class HypergraphWorker final : public Worker {
 public:
  explicit HypergraphWorker(const HypergraphEngine& tables)
      : tables_(tables),
        width_(tables.shots.num_observables),
        scanner_(tables.shots, tables.shots.decoded_mask),
        main_(tables.main, width_) {
    if (tables.first) first_.emplace(*tables.first, 0);
  }

  Failure decode(const Request& request, const Shots& shots, size_t first, size_t last,
                 const Results& results, const Checkpoint& checkpoint) override {
    events_.items.clear();
    events_.starts.assign(1, 0);
    Failure failure;
    for (size_t at = first; at < last && !failure; at += scanner_.group_size()) {
      const size_t wanted = std::min(last - at, scanner_.group_size());
      const size_t count = scanner_.scan(shots, at, wanted, request.uses.vectors);
      if (count < wanted) failure = {Failure::Cause::kNotABit, at + count};
      for (size_t shot = 0; shot < count; shot++) append(scanner_.events_of(shot));
    }
    const Failure earlier = decode_listed(request, first, results, checkpoint);
    return earlier ? earlier : failure;
  }

  bool decode_events(const Request& request, std::span<const Node> events, const Results& results,
                     const Checkpoint& checkpoint) override {
    events_.items.clear();
    events_.starts.assign(1, 0);
    append(events);
    return !decode_listed(request, 0, results, checkpoint);
  }

 private:
  using Task = Solver::Task;
  static constexpr size_t kMostAlone = 4;

  void append(std::span<const Node> events) {
    events_.items.insert(events_.items.end(), events.begin(), events.end());
    events_.starts.push_back(uint32_t(events_.items.size()));
  }

  void give_shot(Task& task, size_t shot, const Hypergraph& to) const {
    task.shot = shot;
    const std::span<const Node> events = events_[shot];
    task.events.resize(events.size());
    size_t count = 0;
    for (const Node detector : events) {
      task.events[count] = to.check_of_detector[detector];
      count += to.check_of_detector[detector] >= 0;
    }
    task.events.resize(count);
    if (!std::ranges::is_sorted(task.events)) std::ranges::sort(task.events);
    for (const Node detector : to.herald_updates.size() ? events : events.first(0))
      std::ranges::copy(to.herald_updates[detector], std::back_inserter(task.own.updates));
    // Priors number the columns of the main part, then those of the first pass, then the whole's.
    size_t start = &to == &tables_.main ? 0 : tables_.main.num_columns();
    if (tables_.first && tables_.whole && &to == &*tables_.whole)
      start += tables_.first->num_columns();
    for (const auto [column, weight] : priors_.of(first_row_ + shot)) {
      if (column - start < to.num_columns())
        task.own.priors.push_back({Fault(column - start), weight});
    }
  }

  void keep_barred(OwnWeights& own) {
    if (own.updates.empty()) return;
    barred_.clear();
    for (const auto [column, weight] : own.priors) {
      if (weight >= priors_.barred) barred_.push_back(column);
    }
    if (barred_.empty()) return;
    std::ranges::sort(barred_);
    std::erase_if(own.updates,
                  [&](Update one) { return std::ranges::binary_search(barred_, one.edge); });
  }

  Failure decode_listed(const Request& request, size_t first_row, const Results& results,
                        const Checkpoint& checkpoint) {
    const size_t count = events_.size();
    const bool needs_margins =
        results.gaps_db || results.stages || tables_.whole || !request.uses.lower_bound;
    Solver::Errand errand{checkpoint, request.uses.vectors, count <= kMostAlone, needs_margins};
    priors_ = request.priors, first_row_ = first_row;
    size_t next = 0;
    first_choices_.clear();
    first_choices_of_shot_.assign(count, {});
    if (first_) {
      const auto give = [&](Task& task) {
        return next < count && (give_shot(task, next++, *tables_.first), true);
      };
      const auto keep = [&](const Task& task) {
        first_choices_of_shot_[task.shot] = {first_choices_.size(), task.chosen.size()};
        first_choices_.insert(first_choices_.end(), task.chosen.begin(), task.chosen.end());
      };
      first_->run(give, keep, errand);
    }

    Failure failure;
    const auto write = [&](const Task& task, const Hypergraph& from) {
      if (task.is_explained) return write_result(task, from, request, results, first_row);
      failure = {Failure::Cause::kNoCorrection, std::min(failure.shot, first_row + task.shot)};
    };
    next = 0;
    doubtful_.clear();
    const auto give = [&](Task& task) {
      if (next == count || failure) return false;
      const auto [start, size] = first_choices_of_shot_[next];
      give_shot(task, next++, tables_.main);
      for (const Fault first_choice : std::span(first_choices_).subspan(start, size))
        task.own.updates.insert(task.own.updates.end(), tables_.updates[first_choice].begin(),
                                tables_.updates[first_choice].end());
      keep_barred(task.own);
      return true;
    };
    const auto keep = [&](const Task& task) {
      write(task, tables_.main);
      const auto is_doubt = [&](Steps margin) { return margin < tables_.doubt; };
      if (task.is_explained && task.searches && std::ranges::any_of(task.margins, is_doubt))
        doubtful_.push_back(task.shot);
    };
    main_.run(give, keep, errand);
    if (!tables_.whole || doubtful_.empty()) return failure;

    errand.is_alone = doubtful_.size() <= kMostAlone;
    if (!whole_) whole_.emplace(*tables_.whole, width_);
    next = 0;
    const auto give_doubtful = [&](Task& task) {
      return next < doubtful_.size() && (give_shot(task, doubtful_[next++], *tables_.whole), true);
    };
    const auto replace = [&](const Task& task) {  // Other events may be beyond explaining.
      if (task.is_explained) write(task, *tables_.whole);
    };
    whole_->run(give_doubtful, replace, errand);
    return failure;
  }

  // In a correction, the columns of the whole model are numbered after the main ones.
  void write_result(const Task& task, const Hypergraph& from, const Request& request,
                    const Results& results, size_t first_row) const {
    const size_t row = first_row + task.shot;
    const bool is_whole = &from != &tables_.main;
    uint8_t* prediction = results.predictions + row * width_;
    std::ranges::copy(tables_.shots.flipped_observables, prediction);
    int64_t weight = 0;
    for (const Fault column : task.chosen) {
      weight += from.columns.weights[column];
      for (const uint32_t k : from.columns.observables[column]) prediction[k] ^= 1;
    }
    if (results.stages)
      results.stages[row] = is_whole ? 3 : uint8_t(1 + std::min(task.searches, 2));
    const rules::Evidence evidence{task.searches ? task.disbelief : rules::kEasy,
                                   int(std::min<int64_t>(weight, rules::kMostEvidence))};
    write_gaps(request, results, row, width_, evidence, [&](size_t k) {
      const Steps gap = std::min(task.searches ? task.margins[k] : kFar, tables_.unseen_margins[k]);
      return gap <= tables_.margin_bound ? gap : kFar;
    });
    if (!results.corrections) return;
    results.corrections[row] = task.chosen;
    for (EdgeId& column : results.corrections[row]) column += is_whole * tables_.main.num_columns();
  }

  const HypergraphEngine& tables_;
  const size_t width_;
  EventScanner scanner_;
  SlidingSolver main_;
  std::optional<SlidingSolver> first_, whole_;
  Lists<Node> events_;                                            // By shot.
  std::vector<Fault> first_choices_;                              // The first pass's decisions.
  std::vector<std::pair<size_t, size_t>> first_choices_of_shot_;  // A start and a size.
  std::vector<size_t> doubtful_;
  ShotPriors priors_;
  size_t first_row_ = 0;
  std::vector<Fault> barred_;
};

}  // namespace

std::unique_ptr<Worker> HypergraphEngine::new_worker(bool) {
  return std::make_unique<HypergraphWorker>(*this);
}

}  // namespace gpudecode::hypergraph
