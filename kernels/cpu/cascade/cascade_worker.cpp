// Sifts a batch with plain Union-Find, and hands the doubtful shots to the later stages.
#include <cmath>

#include "cascade/remembered_cases.h"
#include "cascade/tiled_shots.h"
#include "growth/event_scan.h"

namespace gpudecode {
namespace {

class CascadeWorker final : public Worker {
 public:
  CascadeWorker(const GraphCascade& tables, GraphEngine& engine)
      : tables_(tables),
        schedule_(tables.schedule),
        graph_(engine.graph()),
        width_(graph_.num_observables),
        scanner_(graph_, engine.scanned_mask()),
        stages_(tables, engine),
        remembered_(graph_.num_detectors, width_),
        case_(width_) {}

  Failure decode(const Request& request, const Shots& all, size_t first, size_t last,
                 const Results& results, const Checkpoint& checkpoint) override {
    const Shots shots{all.data + first * all.row_bytes, all.count - first, all.row_bytes,
                      all.packed};
    const Errand errand = errand_for(request, results, checkpoint);
    size_t count = last - first;
    Failure failure;
    const bool sifts = schedule_.sifts_whole_shots && !request.priors.starts;
    if (sifts) {
      first_gaps_.resize(count * width_);
      const Results own{results.predictions + first * width_, first_gaps_.data(), nullptr,
                        results.corrections ? results.corrections + first : nullptr};
      failure =
          stages_.plain().decode(stages_.first_request(errand), shots, 0, count, own, checkpoint);
      count = std::min(count, failure.shot);
      for (size_t row = 0; row < count; row++) write_easy_gaps(request, results, first + row);
      if (results.stages) std::fill_n(results.stages + first, count, 1);
    }
    // With no first stage every shot goes on, so they are scanned in groups.
    for (size_t row = 0, wanted = 1; row < count; row += wanted) {
      if (sifts) {
        const auto doubt =
            std::find_if(first_gaps_.begin() + row * width_, first_gaps_.begin() + count * width_,
                         [](double gap) { return gap < INFINITY; });
        if (doubt == first_gaps_.begin() + count * width_) break;
        row = (doubt - first_gaps_.begin()) / width_;
        std::copy_n(results.predictions + (first + row) * width_, width_, case_.prediction.begin());
      } else {
        wanted = std::min(scanner_.group_size(), count - row);
      }
      const size_t read = scanner_.scan(shots, row, wanted, request.uses.vectors);
      if (read < wanted) failure = {Failure::Cause::kNotABit, count = row + read};
      for (size_t at = 0; at < read && row + at < count; at++) {
        const size_t shot = first + row + at;
        case_.take_priors(request.priors.of(shot), tables_.places);
        if (sifts ? !go_on(errand, shot, scanner_.events_of(at), first_gaps_.data() + row * width_)
                  : !take_alone(errand, shot, scanner_.events_of(at)))
          failure = {Failure::Cause::kNoCorrection, count = row + at};
      }
    }
    finish(errand);
    return failure ? Failure{failure.cause, first + failure.shot} : failure;
  }

  bool decode_events(const Request& request, std::span<const Node> events, const Results& results,
                     const Checkpoint& checkpoint) override {
    const Errand errand = errand_for(request, results, checkpoint);
    case_.take_priors({}, {});
    if (!take_alone(errand, 0, events)) return false;
    finish(errand);
    for (size_t k = 0; results.gaps_db && k < width_; k++) {
      double& gap = results.gaps_db[k];
      // Past the last stage's gaps, the first's lead the way.
      if (request.guides_splitting && gap == INFINITY)
        gap = std::max<double>(first_gaps_[k], schedule_.correlated_bound) * request.step_db;
    }
    return true;
  }

 private:
  Errand errand_for(const Request& request, const Results& results, const Checkpoint& checkpoint) {
    const bool wants_gaps = results.gaps_db, wants_corrections = results.corrections;
    remembers_ = request.uses.remembered_cases && !wants_corrections && !request.priors.starts &&
                 tables_.tiles.size() == 1;
    request_ = &request, results_ = &results;
    return {request, checkpoint, wants_gaps, wants_corrections, [this](const Case& one) {
              if (remembers_) remembered_.remember(one, results_->gaps_db);
              write(*request_, *results_, one);
            }};
  }

  // For a shot that no batch has sifted. Returns false if it has no correction.
  bool take_alone(const Errand& errand, size_t row, std::span<const Node> events) {
    // Tiles start from the model's own lengths, so a shot with others stays whole.
    if (case_.has_priors() && schedule_.plain_bound >= 0) {
      case_.row = row;
      case_.events.assign(events.begin(), events.end());
      return stages_.take_with_priors(errand, case_);
    }
    const bool sifts = schedule_.sifts_whole_shots;
    if (sifts || errand.request.guides_splitting) {
      case_.events.assign(events.begin(), events.end());
      const double* gaps = stages_.run_first(errand, case_, errand.wants_corrections);
      if (!gaps) return false;
      first_gaps_.assign(gaps, gaps + width_);
    }
    if (!sifts || stages_.least_first_gap(errand, first_gaps_.data()) < kFar)
      return go_on(errand, row, events, sifts ? first_gaps_.data() : nullptr);
    case_.row = row;
    Stages::conclude_easy(case_);
    write(*request_, *results_, case_);
    return true;
  }

  // `first_gaps` is null if the shot was not sifted. Returns false if it has no correction.
  bool go_on(const Errand& errand, size_t row, std::span<const Node> events,
             const double* first_gaps) {
    case_.row = row;
    if (remembers_ && remembered_.recall(events, errand.wants_gaps, case_)) {
      write(*request_, *results_, case_);
      return true;
    }
    if (tables_.tiles.size() > 1 && !case_.has_priors()) {
      if (!tiled_) tiled_.emplace(tables_, graph_, stages_);
      if (tiled_->take(errand, row, events)) return true;
    }
    case_.events.assign(events.begin(), events.end());
    return stages_.go_on(errand, case_, first_gaps);
  }

  void finish(const Errand& errand) {
    stages_.finish(errand);
    if (tiled_) tiled_->finish(errand);
  }

  void write(const Request& request, const Results& results, const Case& one) const {
    for (size_t k = 0; k < width_; k++)
      results.predictions[one.row * width_ + k] = one.prediction[k];
    if (results.stages) results.stages[one.row] = one.stage;
    if (results.corrections) results.corrections[one.row] = one.correction;
    write_gaps(request, results, one.row, width_, one.evidence,
               [&](size_t k) { return one.gaps[k]; });
  }

  void write_easy_gaps(const Request& request, const Results& results, size_t row) const {
    write_gaps(request, results, row, width_, {rules::kEasy, 0}, [](size_t) { return kFar; });
  }

  const GraphCascade& tables_;
  const StageSchedule schedule_;
  const Graph& graph_;
  const size_t width_;
  EventScanner scanner_;
  Stages stages_;
  std::optional<TiledShots> tiled_;  // Made on first use.
  RememberedCases remembered_;

  // For one call.
  const Request* request_;
  const Results* results_;
  bool remembers_;
  std::vector<double> first_gaps_;  // In steps.
  Case case_;
};

}  // namespace

std::unique_ptr<Worker> GraphCascade::make_worker(GraphEngine& engine) const {
  return std::make_unique<CascadeWorker>(*this, engine);
}

}  // namespace gpudecode
