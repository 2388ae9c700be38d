#include "model/model_text.h"

#include <algorithm>
#include <charconv>
#include <cstdlib>
#include <stdexcept>
#include <string>

namespace gpudecode {
namespace {

constexpr int kMaxNesting = 200;

[[noreturn]] void refuse(std::string_view text) {
  throw std::invalid_argument("Cannot read '" + std::string(text.substr(0, 200)) +
                              "' in the detector error model. Check that Stim can load it.");
}

// Removes and returns what comes before the next `end`, and removes that too.
std::string_view take_until(std::string_view& text, char end) {
  const size_t at = std::min(text.find(end), text.size());
  const std::string_view taken = text.substr(0, at);
  text.remove_prefix(std::min(at + 1, text.size()));
  return taken;
}

template <class Number>
Number read_number(std::string_view word, std::string_view line) {
  Number value{};
  const auto [end, error] = std::from_chars(word.data(), word.data() + word.size(), value);
  if (error != std::errc() || end != word.data() + word.size()) refuse(line);
  return value;
}

// Not every standard library has from_chars for doubles. The decimal point is all that strtod takes
// from the locale, so move it into the exponent.
double read_probability(std::string_view word, std::string_view line) {
  if (word == "-0") return 0;
  std::string_view fraction = take_until(word, 'e');
  std::string digits(take_until(fraction, '.'));
  digits += fraction;
  const auto is_digit = [](char c) { return c >= '0' && c <= '9'; };
  if (digits.empty() || !std::all_of(digits.begin(), digits.end(), is_digit)) refuse(line);
  if (word.starts_with('+')) word.remove_prefix(1);
  const int64_t exponent = word.empty() ? 0 : read_number<int32_t>(word, line);
  digits += 'e';
  digits += std::to_string(exponent - int64_t(fraction.size()));
  const double probability = std::strtod(digits.c_str(), nullptr);
  if (probability > 1) refuse(line);
  return probability;
}

std::vector<ErrorPart> read_parts(std::string_view targets, std::string_view line) {
  std::vector<ErrorPart> parts(1);
  while (!targets.empty()) {
    const std::string_view word = take_until(targets, ' ');
    if (word.empty()) continue;
    if (word == "^") {
      parts.emplace_back();
    } else if (word[0] == 'D' || word[0] == 'L') {
      auto& list = word[0] == 'D' ? parts.back().detectors : parts.back().observables;
      list.push_back(read_number<uint64_t>(word.substr(1), line));
    } else {
      refuse(line);
    }
  }
  return parts;
}

// A line is `name[tag](arguments) targets`, where the tag and the arguments are optional.
Instruction read_instruction(std::string_view line) {
  std::string_view rest = line;
  const std::string_view name = rest.substr(0, rest.find_first_of("[( "));
  rest.remove_prefix(name.size());
  if (rest.starts_with('[')) take_until(rest, ']');
  const std::string_view arguments = rest.starts_with('(') ? take_until(rest, ')').substr(1) : "";
  if (rest.starts_with(' ')) rest.remove_prefix(1);

  Instruction instruction{};
  instruction.text = line;
  if (name == "error") {
    instruction.kind = Instruction::Kind::kError;
    instruction.arguments = arguments;
    instruction.probability = read_probability(arguments, line);
    instruction.parts = read_parts(rest, line);
  } else if (name == "detector" || name == "logical_observable") {
    instruction.kind = Instruction::Kind::kDeclare;
    instruction.parts = read_parts(rest, line);
  } else if (name == "shift_detectors" || name == "repeat") {
    instruction.kind = name == "repeat" ? Instruction::Kind::kRepeat : Instruction::Kind::kShift;
    instruction.count = read_number<uint64_t>(take_until(rest, ' '), line);
  } else {
    refuse(line);
  }
  return instruction;
}

// A target that cancels still sets the width of a shot, so a declaration stands in for it.
void append_error(Instruction error, std::vector<Instruction>& block) {
  for (ErrorPart& part : error.parts) {
    for (auto* targets : {&part.detectors, &part.observables}) {
      std::sort(targets->begin(), targets->end());
      if (std::adjacent_find(targets->begin(), targets->end()) == targets->end()) continue;
      block.push_back({Instruction::Kind::kDeclare, 0, 0, {part}, {}, error.text, {}});
      cancel_repeats(*targets);
    }
  }
  block.push_back(std::move(error));
}

std::vector<Instruction> read_block(std::string_view& text, int depth) {
  if (depth > kMaxNesting) {
    throw std::invalid_argument("Repeat blocks are nested over 200 deep. Flatten the inner ones.");
  }
  std::vector<Instruction> block;
  while (!text.empty()) {
    poll_interrupt_now_and_then();
    std::string_view line = take_until(text, '\n');
    line.remove_prefix(std::min(line.find_first_not_of(' '), line.size()));
    if (line.empty()) continue;
    if (line == "}") {
      if (depth == 0) refuse(line);
      return block;
    }
    Instruction instruction = read_instruction(line);
    if (instruction.kind == Instruction::Kind::kError) {
      append_error(std::move(instruction), block);
      continue;
    }
    if (instruction.kind == Instruction::Kind::kRepeat) {
      instruction.body = read_block(text, depth + 1);
    }
    block.push_back(std::move(instruction));
  }
  if (depth > 0) refuse("a repeat block with no end");
  return block;
}

}  // namespace

std::vector<Instruction> parse_model(std::string_view text) { return read_block(text, 0); }

ModelSize measure_model(const std::vector<Instruction>& model) {
  ModelSize size;
  for (const Instruction& instruction : model) {
    size.instructions += 1;
    const double count = double(instruction.count);
    for (const ErrorPart& part : instruction.parts) {
      for (uint64_t detector : part.detectors) {
        size.detectors = std::max(size.detectors, size.shift + double(detector) + 1);
      }
      for (uint64_t observable : part.observables) {
        size.observables = std::max(size.observables, double(observable) + 1);
      }
    }
    if (instruction.kind == Instruction::Kind::kShift) size.shift += count;
    if (instruction.kind != Instruction::Kind::kRepeat) continue;
    const ModelSize body = measure_model(instruction.body);
    size.observables = std::max(size.observables, body.observables);
    if (instruction.count == 0) continue;
    if (body.detectors > 0) {
      const double last_pass = size.shift + (count > 1 ? (count - 1) * body.shift : 0);
      size.detectors = std::max(size.detectors, last_pass + body.detectors);
    }
    size.shift += count * body.shift;
    size.instructions += count * std::max(body.instructions, 1.0);
  }
  return size;
}

bool is_graphlike_whole(const std::vector<Instruction>& model) {
  return std::all_of(model.begin(), model.end(), [](const Instruction& instruction) {
    return instruction.kind == Instruction::Kind::kError
               ? whole_error(instruction).detectors.size() <= 2
               : is_graphlike_whole(instruction.body);
  });
}

ErrorPart whole_error(const Instruction& error) {
  ErrorPart whole;
  for (const ErrorPart& part : error.parts) {
    whole.detectors.insert(whole.detectors.end(), part.detectors.begin(), part.detectors.end());
    whole.observables.insert(whole.observables.end(), part.observables.begin(),
                             part.observables.end());
  }
  cancel_repeats(whole.detectors);
  cancel_repeats(whole.observables);
  return whole;
}

}  // namespace gpudecode
