#pragma once

#include "sampling/error_process.h"

namespace gpudecode {

// A shot's score is its least cluster gap in steps, or kWrong if it is mispredicted. A level holds
// the shots that score at most so much. Level kFar holds them all.
constexpr Steps kWrong = -1;

struct Stage {
  Steps level, next_level;  // The next is below kWrong where there is none.
  size_t chains, moves;     // At level kFar each move is a new shot.
  double refresh;           // The share of a shot's errors that a move draws again.
  bool surveys;             // Lists the scores, and leaves the particles as they were.
};

// Of the shots that the chains stood on, one after each move.
struct StageTally {
  size_t tried = 0, accepted = 0;       // Moves that changed the events.
  std::vector<uint32_t> hits_by_chain;  // Shots in the next level.
  std::vector<Steps> scores;
  // The weight of the shots that are left behind, and show each thing.
  double flagged = 0, wrong = 0;
  std::vector<double> by_gap;  // By the least gap, rounded up to whole dB.
  bool found_no_correction = false;
};

// One run of multilevel splitting. Every shot that a chain stands on counts, and may start a chain
// of the next stage. With stages fixed beforehand the estimates have no bias, however few the
// moves.
class Particles {
 public:
  // `request` is for the gap that flags a shot.
  Particles(GraphEngine& engine, const ErrorProcess& process, const Request& request,
            double bound_db, uint64_t seed)
      : engine_(engine), process_(process), request_(request), bound_db_(bound_db), random_(seed) {}

  StageTally advance(const Stage& stage, const Checkpoint& checkpoint);

 private:
  struct Particle {
    std::vector<uint32_t> errors;
    std::vector<Node> flipped;  // Sorted targets.
    Steps score = kFar;
    double least_gap_db = -1;  // Negative until it is needed.
  };

  void move(const Stage& stage, Worker& worker, Particle& particle, StageTally& tally);
  void propose(const Particle& from, double refresh, bool swaps);
  // Returns the least gap in dB, and leaves the prediction.
  double decode(Worker& worker, const Request& request, const Particle& particle,
                StageTally& tally);
  void leave_behind(Worker& worker, Particle& particle, StageTally& tally);

  GraphEngine& engine_;
  const ErrorProcess& process_;
  const Request request_;
  const double bound_db_;
  Random random_;
  std::vector<Particle> starts_;
  Particle proposal_;
  std::vector<Node> changes_;
  std::vector<uint8_t> prediction_;
  std::vector<double> gaps_db_;
};

}  // namespace gpudecode
