// One line of machine code, as machine_code.py writes it.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <cstring>
#include <map>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

constexpr int kZeroRegister = 255, kZeroUniform = 63, kTruePredicate = 7, kNoBarrier = 7;

struct Operand {
  enum Kind {
    kNumber,
    kRegister,
    kUniform,
    kPredicate,
    kUniformPredicate,
    kAddress,
    kBarrier,
    kSpecial
  };
  enum Special { kThread, kLane, kLowerLanes, kBlock };

  Kind kind = kNumber;
  int index = 0;
  int64_t number = 0;  // Constant memory is read while parsing.
  bool negated = false, inverted = false;
  // An address is `register * scale + uniform + number`.
  int uniform = kZeroUniform, scale = 1;
  bool is_narrow = false;

  Operand(std::string text, const std::vector<uint8_t>& constants) {
    if (text[0] == '!' || text[0] == '~') inverted = true, text.erase(0, 1);
    if (text[0] == '-' && text[1] != '0') negated = true, text.erase(0, 1);
    static const std::map<std::string, Special> specials{{"SR_TID.X", kThread},
                                                         {"SR_LANEID", kLane},
                                                         {"SR_LTMASK", kLowerLanes},
                                                         {"SR_CTAID.X", kBlock}};
    if (text.starts_with("c[0x0][0x")) {
      std::memcpy(&number, &constants.at(std::stoi(text.substr(7), nullptr, 16)), sizeof number);
    } else if (text[0] == '[') {
      read_address(text.substr(1, text.size() - 2));
    } else if (specials.contains(text)) {
      kind = kSpecial, index = specials.at(text);
    } else if (text.starts_with("UR")) {
      kind = kUniform, index = index_in(text, 2, kZeroUniform);
    } else if (text.starts_with("UP")) {
      kind = kUniformPredicate, index = index_in(text, 2, kTruePredicate);
    } else if (text == "+QNAN") {
      number = 0x7ff00000;  // The only one in the kernels: the upper half of infinity.
    } else if (text == "0.5" || text == "+INF") {  // The only doubles in the kernels.
      number = std::bit_cast<int64_t>(std::stod(text));
    } else if (text == "SRZ" || text == "PR") {
    } else if (text[0] == 'R') {
      kind = kRegister, index = index_in(text, 1, kZeroRegister);
    } else if (text[0] == 'P') {
      kind = kPredicate, index = index_in(text, 1, kTruePredicate);
    } else if (text[0] == 'B') {
      kind = kBarrier, index = index_in(text, 1, 0);
    } else if (text.starts_with("0x") || text.starts_with("-0x")) {
      number = int64_t(std::stoull(text, nullptr, 16));
    } else {
      throw std::runtime_error("an operand that the model lacks");
    }
  }

  bool is_predicate() const { return kind == kPredicate || kind == kUniformPredicate; }

 private:
  static int index_in(const std::string& text, size_t at, int constant) {
    return text[at] == 'Z' || text[at] == 'T' ? constant : std::stoi(text.substr(at));
  }

  void read_address(const std::string& sum) {
    kind = kAddress, index = kZeroRegister;
    std::istringstream terms(sum);
    for (std::string term; std::getline(terms, term, '+');) {
      if (term[0] == 'U') {
        uniform = index_in(term, 2, kZeroUniform);
      } else if (term[0] == 'R') {
        index = index_in(term, 1, kZeroRegister);
        is_narrow = term.ends_with(".U32");
        if (const size_t at = term.find(".X"); at != term.npos)
          scale = std::stoi(term.substr(at + 2));
      } else {
        number = std::stoll(term, nullptr, 16);
      }
    }
  }
};

// clang-format off
#define OPCODES(X) \
  X(MOV) X(IADD3) X(IMNMX) X(ISETP) X(LEA) X(LOP3) X(PLOP3) X(P2R) X(R2P) X(PRMT) X(SEL) X(FSEL) \
  X(SHF) X(SGXT) X(IABS) X(VOTE) X(IMAD) X(POPC) X(FLO) X(BREV) X(I2F) X(F2I) X(MUFU) X(DMUL) X(DADD) X(DSETP) X(LDC) X(CS2R) \
  X(S2R) X(R2UR) X(VOTEU) X(SHFL) X(REDUX) X(LDS) X(STS) X(ATOMS) X(LDG) X(STG) X(ATOMG) X(RED) \
  X(LDL) X(STL) X(NOP) X(YIELD) X(BMOV) X(BSSY) X(BREAK) X(BSYNC) X(WARPSYNC) X(BRA) X(CALL) \
  X(RET) X(EXIT)
#define MODIFIERS(X) \
  X(X) X(EX) X(WIDE) X(HI) X(SX32) X(SH) X(L) X(W) X(U8) X(S8) X(U16) X(S16) X(U32) X(S32) X(U64) \
  X(S64) X(64) X(128) X(EQ) X(NE) X(LT) X(LE) X(GT) X(GE) X(AND) X(OR) X(XOR) X(MIN) X(MAX) X(ADD) \
  X(SUM) X(CAS) X(EXCH) X(INC) X(BFLY) X(UP) X(ALL) X(CLEAR) X(CONV) X(DIV) X(U) X(F64) X(GEU) X(GTU) X(RCP)
// clang-format on

#define AS_OPCODE(name) name,
#define AS_MODIFIER(name) k##name,
#define AS_TEXT(name) #name,
// Those up to VOTE use the integer pipe, and those from BMOV on steer the warp.
enum Opcode { OPCODES(AS_OPCODE) kUnknownOpcode };
enum Modifier { MODIFIERS(AS_MODIFIER) kOtherModifier };

struct Instruction {
  std::string text;
  // The compiler's schedule: cycles until the next, and the scoreboard's barriers.
  int stall, sets_on_write, sets_on_read, waits_for;
  Opcode opcode;
  bool is_uniform;
  uint64_t modifiers = 0;
  std::vector<Operand> operands;  // The guard is last.

  Instruction(const std::string& line, const std::vector<uint8_t>& constants) : text(line) {
    static const std::vector<std::string> opcodes{OPCODES(AS_TEXT)}, known{MODIFIERS(AS_TEXT)};
    std::istringstream words(line);
    std::string guard, mnemonic, word;
    words >> stall >> sets_on_write >> sets_on_read >> waits_for >> guard >> mnemonic;
    std::istringstream parts(mnemonic);
    std::getline(parts, word, '.');
    is_uniform = word[0] == 'U' || word == "S2UR";
    word = word == "S2UR" ? "S2R" : word.substr(is_uniform);
    if (word == "LD") word = "LDG";  // The kernels' only generic addresses are global ones.
    opcode = Opcode(std::ranges::find(opcodes, word) - opcodes.begin());
    while (std::getline(parts, word, '.')) {
      modifiers |= uint64_t{1} << (std::ranges::find(known, word) - known.begin());
    }
    while (opcode != kUnknownOpcode && words >> word) operands.emplace_back(word, constants);
    operands.emplace_back(guard, constants);
  }

  bool has(Modifier modifier) const { return modifiers >> modifier & 1; }
  int size() const { return int(operands.size()) - 1; }
  const Operand& operator[](int at) const { return operands[at]; }
  const Operand& guard() const { return operands.back(); }
  bool has_predicate_at(int at) const { return at < size() && operands[at].is_predicate(); }
  int bytes() const {
    return has(kU8) || has(kS8)     ? 1
           : has(kU16) || has(kS16) ? 2
           : has(k64)               ? 8
           : has(k128)              ? 16
                                    : 4;
  }
  [[noreturn]] void refuse(const std::string& why) const {
    throw std::runtime_error(why + ": " + text);
  }
};
