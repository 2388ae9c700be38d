#include "sampling/few_faults.h"

#include <array>
#include <cmath>
#include <map>

namespace gpudecode {
namespace {

constexpr int kPlantings = 2000;

// Errors with the same targets, taken as one.
struct SingleFault {
  std::vector<Node> targets;
  double odds;
};

std::vector<SingleFault> merged_faults(const ErrorProcess& process) {
  std::map<std::vector<Node>, double> rates;
  for (uint32_t error = 0; error < process.num_errors(); error++) {
    const std::span<const Node> targets = process.targets_of(error);
    rates[{targets.begin(), targets.end()}] += process.true_rate(error);
  }
  std::vector<SingleFault> faults;
  for (const auto& [targets, rate] : rates) faults.push_back({targets, std::tanh(rate)});
  return faults;
}

using Outcome = std::array<bool, 2>;  // Flagged, and wrong.

class Judge {
 public:
  Judge(GraphEngine& engine, const ErrorProcess& process, const Request& request, double bound_db,
        const Checkpoint& checkpoint)
      : process_(process),
        request_(request),
        bound_db_(bound_db),
        checkpoint_(checkpoint),
        worker_(engine, request),
        first_observable_(engine.graph().num_detectors),
        prediction_(engine.graph().num_observables),
        gaps_db_(prediction_.size()) {}

  Outcome operator()(std::span<const Node> some, std::span<const Node> others = {}) {
    if (++calls_ % 256 == 0) checkpoint_();
    flipped_.clear();
    for (const auto targets : {some, others, process_.always_flipped()})
      flipped_.insert(flipped_.end(), targets.begin(), targets.end());
    cancel_repeats(flipped_);
    const auto end = std::ranges::lower_bound(flipped_, first_observable_);
    const Results results{prediction_.data(), gaps_db_.data(), nullptr};
    if (!worker_->decode_events(request_, {flipped_.begin(), end}, results, checkpoint_)) return {};
    for (auto at = end; at != flipped_.end(); at++) prediction_[*at - first_observable_] ^= 1;
    return {std::ranges::min(gaps_db_) <= bound_db_, std::ranges::count(prediction_, 1) > 0};
  }

 private:
  const ErrorProcess& process_;
  const Request& request_;
  const double bound_db_;
  const Checkpoint& checkpoint_;
  const Engine::Loan worker_;
  const Node first_observable_;
  std::vector<uint8_t> prediction_;
  std::vector<double> gaps_db_;
  std::vector<Node> flipped_;
  size_t calls_ = 0;
};

// In a large model no fault fires alone. So plant the guilty ones in ordinary shots, and take four
// standard errors off the share that still show the outcome.
double planted_rate(const std::vector<const SingleFault*>& guilty, const ErrorProcess& process,
                    Judge& judge, int kind) {
  std::vector<double> running_odds;
  double total_odds = 0, chance_of_none = 1, sum = 0, squares = 0;
  for (const SingleFault* fault : guilty) {
    running_odds.push_back(total_odds += fault->odds);
    chance_of_none /= 1 + fault->odds;
  }
  if (total_odds == 0 || total_odds > 0.01) return 0;  // Then the shots would hold several.
  Random random(0);
  std::vector<uint32_t> errors;
  std::vector<Node> others;
  for (int planting = 0; planting < kPlantings; planting++) {
    errors.clear();
    others.clear();
    for (double time = exponential(random); time < process.total_rate();
         time += exponential(random)) {
      for (const Node target : process.targets_of(errors.emplace_back(process.draw(random))))
        others.push_back(target);
    }
    const auto at = std::ranges::lower_bound(running_odds, uniform(random) * total_odds);
    const double weight =
        judge(guilty[at - running_odds.begin()]->targets, others)[kind] * process.weight_of(errors);
    sum += weight, squares += weight * weight;
  }
  const double variance = std::max(1.0, squares - sum * sum / kPlantings);
  const double share = std::min(1.0, (sum - 4 * std::sqrt(variance)) / kPlantings);
  return chance_of_none * total_odds * (share - total_odds);
}

}  // namespace

ProvenRates decode_few_faults(GraphEngine& engine, const ErrorProcess& process,
                              const Request& request, double bound_db, size_t most_pairs,
                              const Checkpoint& checkpoint) {
  const std::vector<SingleFault> faults = merged_faults(process);
  Judge judge(engine, process, request, bound_db, checkpoint);
  ProvenRates found;
  const bool takes_pairs = faults.size() * faults.size() / 2 <= most_pairs;
  ProvenRate* const rates[] = {&found.flagged, &found.wrong};
  const auto count = [&](Outcome outcome, double odds) {
    for (const int kind : {0, 1}) rates[kind]->most += outcome[kind] * odds;
    return outcome;
  };
  count(judge({}), 1);
  double chance_of_none = 1;
  std::vector<const SingleFault*> guilty[2];
  for (const SingleFault& fault : faults) {
    chance_of_none /= 1 + fault.odds;
    const Outcome alone = count(judge(fault.targets), fault.odds);
    for (const int kind : {0, 1}) {
      if (alone[kind]) guilty[kind].push_back(&fault);
    }
    for (const SingleFault* other = faults.data(); takes_pairs && other < &fault; other++)
      count(judge(fault.targets, other->targets), fault.odds * other->odds);
  }
  for (const int kind : {0, 1}) {
    rates[kind]->least = std::max(chance_of_none * rates[kind]->most,
                                  planted_rate(guilty[kind], process, judge, kind));
  }
  return found;
}

}  // namespace gpudecode
