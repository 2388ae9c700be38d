#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

#include "cancel_repeats.h"
#include "interrupt.h"

namespace gpudecode {

// One `^`-separated part of an error. Targets are sorted, and those named twice have cancelled.
struct ErrorPart {
  std::vector<uint64_t> detectors;  // Relative to the current detector shift.
  std::vector<uint64_t> observables;
};

struct Instruction {
  enum class Kind { kError, kShift, kDeclare, kRepeat } kind;
  double probability = 0;
  uint64_t count = 0;  // Detectors shifted, or repetitions.
  std::vector<ErrorPart> parts;
  std::vector<Instruction> body;
  std::string_view text;
  std::string_view arguments;  // Errors only: the probability as it was written.
};

// Sizes are doubles so that nested repeat blocks cannot overflow them.
struct ModelSize {
  double detectors = 0, observables = 0, instructions = 0, shift = 0;
};

// Reads a detector error model as Stim prints it. Users' own files go through Stim first.
std::vector<Instruction> parse_model(std::string_view text);

// The size that the model would have if unrolled, found without unrolling it.
ModelSize measure_model(const std::vector<Instruction>& model);

// All the parts of an error, as the one thing that happens when it fires.
ErrorPart whole_error(const Instruction& error);

// Whether no error flips over two detectors, even with its parts taken together.
bool is_graphlike_whole(const std::vector<Instruction>& model);

// Calls `visit(error, detector_shift)` for each error of the unrolled model, in order.
template <class Visit>
uint64_t for_each_error(const std::vector<Instruction>& model, uint64_t shift, Visit&& visit) {
  for (const Instruction& instruction : model) {
    poll_interrupt_now_and_then();
    if (instruction.kind == Instruction::Kind::kError) {
      visit(instruction, shift);
    } else if (instruction.kind == Instruction::Kind::kShift) {
      shift += instruction.count;
    } else if (instruction.kind == Instruction::Kind::kRepeat) {
      for (uint64_t pass = 0; pass < instruction.count; pass++) {
        shift = for_each_error(instruction.body, shift, visit);
      }
    }
  }
  return shift;
}

}  // namespace gpudecode
