// One iteration of belief propagation, included once for each instruction set.

#include "hypergraph/lane_operations.h"

constexpr int kParts = kLanes / sizeof(Vector);

// A column's bias is its prior, drawn toward its posterior by a strength that is hashed from the
// column and the restart. Those are the legs of Relay (Müller et al., arXiv:2506.01779).
GPUDECODE_TARGET void renew_biases(BeliefState& state, int part, Fault low, Fault high) {
  const auto of = [part](Lanes* lanes) { return reinterpret_cast<Vector*>(lanes) + part; };
  const Vector is_old = *of(&state.is_old), has_messages = *of(&state.has_messages);
  const Vector has_memory = *of(&state.has_memory), key = *of(&state.restart_key);
  const Vector* const priors = of(state.priors.data());
  Vector *const biases = of(state.biases.data()), *const posteriors = of(state.posteriors.data());
  const size_t end = size_t{kParts} * high;
  if (!sign_bits(has_memory)) {
    if (!sign_bits(equal(is_old, filled(0)))) return;
    for (size_t at = size_t{kParts} * low; at < end; at += kParts)
      posteriors[at] = differ(priors[at], both(is_old, differ(priors[at], posteriors[at])));
    return;
  }
  const Vector lowest = filled(rules::kLowestMemory), widest = filled(rules::kWidestMemory),
               low_bits = filled(127);
  const std::pair<int32_t, int32_t>* hashes = state.hashes.data() + low;
  for (size_t at = size_t{kParts} * low; at < end; at += kParts) {
    const auto [added, mask] = *hashes++;
    const Vector hash = differ(wrapping_add(key, filled_by_four(added)), filled_by_four(mask));
    const Vector strength = add(least(both(hash, low_bits), widest), lowest);
    const Vector prior = priors[at], posterior = posteriors[at];
    const Vector bias = add(prior, times(subtract(posterior, prior), strength));
    const Vector moved = add(bias, both(has_messages, subtract(posterior, biases[at])));
    const Vector plain = differ(prior, both(is_old, differ(prior, posterior)));
    posteriors[at] = differ(plain, both(has_memory, differ(plain, moved)));
    biases[at] = bias;
  }
}

// Min-sum, one check after another.
GPUDECODE_TARGET void pass_messages(const Hypergraph& graph, BeliefState& state, int part,
                                    Check low, Check high) {
  const auto of = [part](Lanes* lanes) { return reinterpret_cast<Vector*>(lanes) + part; };
  const Vector has_messages = *of(&state.has_messages), clip = filled(rules::kMessageClip);
  const Vector scaling = filled(int8_t(graph.schedule.scaling));
  Vector* const posteriors = of(state.posteriors.data());
  Vector* messages = of(state.messages.data() + graph.rows.starts[low]);
  for (Check check = low; check < high; check++) {
    const std::span<const Fault> row = graph.rows[check];
    Vector sign = *of(&state.events[check]), first = clip, second = clip;
    if (row.size() == 1) first = second = filled(127);  // Such as a herald, which leaves no doubt.
    for (size_t at = 0; at < row.size(); at++) {
      Vector& message = messages[kParts * at];
      const Vector heard =
          subtract(posteriors[size_t{kParts} * row[at]], both(has_messages, message));
      const Vector size = magnitude(heard);
      message = heard;
      sign = differ(sign, heard);
      second = least(second, most(first, size));
      first = least(first, size);
    }
    const Vector usual = negated_by(times(first, scaling), sign);
    const Vector change = differ(usual, negated_by(times(second, scaling), sign));
    for (size_t at = 0; at < row.size(); at++) {
      const Vector heard = messages[kParts * at];
      const Vector told = differ(usual, both(change, equal(magnitude(heard), first)));
      const Vector posterior = add(heard, negated_by(told, heard));
      posteriors[size_t{kParts} * row[at]] = posterior;
      messages[kParts * at] = subtract(posterior, heard);  // As applied, after saturation.
    }
    messages += kParts * row.size();
  }
}

// Returns how many columns it has listed: those that any live lane takes to have happened.
GPUDECODE_TARGET size_t iterate(const Hypergraph& graph, BeliefState& state, LaneMask live,
                                Decided* decided) {
  const Vector* posteriors = reinterpret_cast<const Vector*>(state.posteriors.data());
  Decided* next = decided;
  BeliefState::Block done{};
  for (const BeliefState::Block block : state.blocks) {
    for (int part = 0; part < kParts; part++) {
      renew_biases(state, part, done.begun_columns, block.begun_columns);
      pass_messages(graph, state, part, done.checks, block.checks);
    }
    for (Fault column = done.ended_columns; column < block.ended_columns; column++) {
      LaneMask lanes = 0;
      for (int part = 0; part < kParts; part++)
        lanes |= sign_bits(*posteriors++) << part * sizeof(Vector);
      *next = {column, lanes & live};
      next += (lanes & live) != 0;
    }
    done = block;
  }
  return next - decided;
}
