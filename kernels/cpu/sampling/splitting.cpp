#include "sampling/splitting.h"

#include <cmath>

namespace gpudecode {
namespace {

// Where a shot has few errors, a refresh hardly ever drops one and adds another together.
constexpr double kMostRateForSwaps = 10;

}  // namespace

StageTally Particles::advance(const Stage& stage, const Checkpoint& checkpoint) {
  const Engine::Loan worker(engine_, request_);
  StageTally tally;
  std::vector<Particle> reached;  // A uniform sample of the hits.
  size_t hits = 0;
  const size_t offset = starts_.empty() ? 0 : random_() % starts_.size();
  for (size_t chain = 0; chain < stage.chains; chain++) {
    Particle particle;
    if (stage.level < kFar) particle = starts_.at((offset + chain) % starts_.size());
    const size_t hits_before = hits;
    for (size_t step = 0; step < stage.moves; step++) {
      if (step % 256 == 0) checkpoint();
      move(stage, *worker, particle, tally);
      if (stage.surveys) {
        tally.scores.push_back(particle.score);
      } else if (particle.score > stage.next_level) {
        leave_behind(*worker, particle, tally);
      } else if (hits++ < stage.chains) {
        reached.push_back(particle);
      } else if (const size_t place = random_() % hits; place < stage.chains) {
        reached[place] = particle;
      }
    }
    tally.hits_by_chain.push_back(uint32_t(hits - hits_before));
  }
  if (!stage.surveys) starts_ = std::move(reached);
  return tally;
}

// Each proposal is reversible under the errors' own distribution, so one that stays within the
// level is always accepted.
void Particles::move(const Stage& stage, Worker& worker, Particle& particle, StageTally& tally) {
  const bool is_fresh = stage.level == kFar;
  if (is_fresh)
    particle = {{}, {process_.always_flipped().begin(), process_.always_flipped().end()}};
  const bool swaps = !is_fresh && process_.total_rate() < kMostRateForSwaps && random_() % 3 == 0;
  propose(particle, is_fresh ? 1 : std::min(1.0, stage.refresh * (0.25 + 1.5 * uniform(random_))),
          swaps);
  if (changes_.empty() && !is_fresh) return particle.errors.swap(proposal_.errors);
  proposal_.flipped.clear();
  std::ranges::set_symmetric_difference(particle.flipped, changes_,
                                        std::back_inserter(proposal_.flipped));
  proposal_.least_gap_db = -1;

  Request scoring = request_;
  scoring.gap = kBounded;
  scoring.step_db = 1;
  scoring.guides_splitting = true;
  scoring.bound_steps = std::max(0, is_fresh && !stage.surveys ? stage.next_level : stage.level);
  proposal_.score = Steps(std::min<double>(decode(worker, scoring, proposal_, tally), kFar));
  if (proposal_.score < kFar && !request_.asks_extra() && !engine_.has_stages())
    proposal_.least_gap_db = proposal_.score * request_.step_db;
  const Node first_observable = engine_.graph().num_detectors;
  for (auto at = proposal_.flipped.rbegin();
       at != proposal_.flipped.rend() && *at >= first_observable; at++) {
    prediction_[*at - first_observable] ^= 1;
  }
  if (std::ranges::count(prediction_, 1)) proposal_.score = kWrong;
  tally.tried++;
  if (proposal_.score > stage.level) return;
  tally.accepted++;
  std::swap(particle, proposal_);
}

// A refresh drops each error with some chance, and adds new ones at that share of their rates. A
// swap replaces one error.
void Particles::propose(const Particle& from, double refresh, bool swaps) {
  changes_.clear();
  proposal_.errors.clear();
  const auto toggle = [&](uint32_t error) {
    for (const Node target : process_.targets_of(error)) changes_.push_back(target);
  };
  const auto add = [&] { toggle(proposal_.errors.emplace_back(process_.draw(random_))); };
  const size_t swapped = swaps && !from.errors.empty() ? random_() % from.errors.size() : SIZE_MAX;
  for (size_t at = 0; at < from.errors.size(); at++) {
    if (swaps ? at == swapped : uniform(random_) < refresh) {
      toggle(from.errors[at]);
    } else {
      proposal_.errors.push_back(from.errors[at]);
    }
  }
  if (swapped != SIZE_MAX) add();
  const double rate = swaps ? 0 : refresh * process_.total_rate();
  for (double time = exponential(random_); time < rate; time += exponential(random_)) add();
  cancel_repeats(changes_);
}

double Particles::decode(Worker& worker, const Request& request, const Particle& particle,
                         StageTally& tally) {
  prediction_.resize(engine_.graph().num_observables);
  gaps_db_.resize(prediction_.size());
  const auto end = std::ranges::lower_bound(particle.flipped, engine_.graph().num_detectors);
  const Results results{prediction_.data(), gaps_db_.data(), nullptr};
  tally.found_no_correction |=
      !worker.decode_events(request, {particle.flipped.begin(), end}, results, [] {});
  return std::ranges::min(gaps_db_);
}

void Particles::leave_behind(Worker& worker, Particle& particle, StageTally& tally) {
  if (particle.least_gap_db < 0) particle.least_gap_db = decode(worker, request_, particle, tally);
  const double weight = process_.weight_of(particle.errors), gap_db = particle.least_gap_db;
  tally.wrong += particle.score == kWrong ? weight : 0;
  tally.flagged += gap_db <= bound_db_ ? weight : 0;
  if (gap_db == INFINITY || (gap_db > bound_db_ && request_.gap != kCluster)) return;
  const auto bin = size_t(std::ceil(gap_db - 1e-9));
  if (tally.by_gap.size() <= bin) tally.by_gap.resize(bin + 1);
  tally.by_gap[bin] += weight;
}

}  // namespace gpudecode
