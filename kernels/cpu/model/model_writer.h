#pragma once

#include <span>
#include <string>

#include "model/edge_table.h"

namespace gpudecode {

inline void write_error(std::string_view probability, std::span<const EdgeKey> parts,
                        const LabelTable& labels, uint64_t shift, std::string& text) {
  text.append("error(").append(probability).append(")");
  for (const EdgeKey& part : parts) {
    if (&part != parts.data()) text += " ^";
    for (int32_t end : {part.low, part.high}) {
      if (end >= 0) text.append(" D").append(std::to_string(end - shift));
    }
    for (uint64_t k : labels.observables[part.label]) text.append(" L").append(std::to_string(k));
  }
  text += '\n';
}

// Passes of a repeat block that come out alike stay in one block, so the text stays short.
template <class WriteError>
void rewrite_block(const std::vector<Instruction>& block, uint64_t& shift, WriteError& write,
                   std::string& text) {
  for (const Instruction& instruction : block) {
    poll_interrupt_now_and_then();
    if (instruction.kind == Instruction::Kind::kError) {
      write(instruction, shift, text);
    } else if (instruction.kind == Instruction::Kind::kShift) {
      shift += instruction.count;
      text.append(instruction.text).append("\n");
    } else if (instruction.text.starts_with("detector")) {
      text.append(instruction.text).append("\n");
    } else if (instruction.kind == Instruction::Kind::kRepeat) {
      std::string alike, next;
      uint64_t count = 0;
      const auto close = [&] {
        if (count == 1) text += alike;
        if (count > 1) text += "repeat " + std::to_string(count) + " {\n" + alike + "}\n";
        count = 0;
      };
      for (uint64_t pass = 0; pass < instruction.count; pass++, count++) {
        next.clear();
        rewrite_block(instruction.body, shift, write, next);
        if (next != alike) close();
        alike.swap(next);
      }
      close();
    }
  }
}

// The text of a model of the same size and coordinates, whose errors are whatever
// `write(error, detector_shift, text)` appends for each error of the unrolled model.
template <class WriteError>
std::string rewrite_model(const std::vector<Instruction>& model, WriteError&& write) {
  const ModelSize size = measure_model(model);
  std::string text;
  if (size.detectors > 0)
    text += "detector D" + std::to_string(uint64_t(size.detectors) - 1) + "\n";
  if (size.observables > 0) {
    text += "logical_observable L" + std::to_string(uint64_t(size.observables) - 1) + "\n";
  }
  uint64_t shift = 0;
  rewrite_block(model, shift, write, text);
  return text;
}

}  // namespace gpudecode
