// The instructions that read and write registers only.
#pragma once

#include "warp.h"

inline uint64_t joined(uint32_t low, uint32_t high) { return uint64_t{high} << 32 | low; }

inline uint32_t truth_table(uint32_t table, uint32_t a, uint32_t b, uint32_t c) {
  const auto pick = [](uint32_t by, uint32_t one, uint32_t zero) {
    return (by & one) | (~by & zero);
  };
  const auto last = [&](int row) {
    return pick(c, -(table >> (row + 1) & 1), -(table >> row & 1));
  };
  return pick(a, pick(b, last(6), last(4)), pick(b, last(2), last(0)));
}

// For atomics and reductions.
inline uint32_t combined(const Instruction& in, uint32_t a, uint32_t b) {
  const bool is_less = in.has(kS32) ? int32_t(a) < int32_t(b) : a < b;
  if (in.has(kEXCH)) return b;
  if (in.has(kMIN) || in.has(kMAX)) return is_less == in.has(kMIN) ? a : b;
  if (in.has(kOR) || in.has(kXOR)) return in.has(kOR) ? a | b : a ^ b;
  return in.has(kADD) || in.has(kSUM) || in.has(kINC) ? a + b : a & b;
}

struct Arithmetic {
  const Instruction& in;
  Registers& registers;
  uint32_t lanes;

  void run() {
    const Lanes a = read(1), b = read(2), c = read(3);
    switch (in.opcode) {
      case MOV:
      case R2UR:
      case LDC:
      case CS2R:
        write([&](int l) { return a[l]; });
        if (in.has(k64) || in.opcode == CS2R)
          registers.write(in[0], lanes, registers.raw(in[1], 1), 1);
        return;
      case IADD3:
        return add();
      case IMAD:
        return multiply();
      case LEA:
        return shift_and_add();
      case ISETP:
        return compare(b, c);
      case SHF:
        return funnel_shift(a, b, c);
      case LOP3:
        return logic();
      case PLOP3:
        if (in[1].index != kTruePredicate) in.refuse("a second predicate");
        return set(0, truth_table(in[5].number, holds(2), holds(3), holds(4)));
      case IMNMX:
        return write([&, least = holds(3), flip = in.has(kU32) ? 0 : 1u << 31](int l) {
          return ((a[l] ^ flip) < (b[l] ^ flip)) == (least >> l & 1) ? a[l] : b[l];
        });
      case SEL:
      case FSEL:
        return write([&, first = holds(3)](int l) { return first >> l & 1 ? a[l] : b[l]; });
      case IABS:
        return write([&](int l) { return std::abs(int32_t(a[l])); });
      case POPC:
        return write([&](int l) { return std::popcount(a[l]); });
      case SGXT:
        return write([&](int l) {
          const int spare = 32 - b[l];
          return in.has(kU32) ? a[l] << spare >> spare : int32_t(a[l] << spare) >> spare;
        });
      case FLO:
        return write([&](int l) {
          return !a[l] ? -1 : in.has(kSH) ? std::countl_zero(a[l]) : 31 - std::countl_zero(a[l]);
        });
      case BREV:
        return write(
            [&](int l) { return lanes_where([&](int bit) { return a[l] << bit >> 31; }); });
      case PRMT:
        return write([&](int l) { return permuted(joined(a[l], c[l]), b[l]); });
      case P2R:
        return write([&](int l) {
          const uint32_t bits =
              lanes_where([&](int p) { return p < 7 && registers.predicates[p] >> l & 1; });
          return (b[l] & ~c[l]) | (bits & c[l]);
        });
      case R2P:
        return for_each_lane(in[2].number & 0x7f, [&](int p) {
          uint32_t& held = registers.predicates[p];
          held = (held & ~lanes) | (lanes & lanes_where([&](int l) { return a[l] >> p & 1; }));
        });
      case I2F:
      case F2I:
      case MUFU:
        return convert(a);
      case DMUL:
      case DADD:
        return write_wide([&, x = doubles(1), y = doubles(2)](int l) {
          return std::bit_cast<uint64_t>(in.opcode == DMUL ? x[l] * y[l] : x[l] + y[l]);
        });
      case DSETP:
        if (!in.has(kGEU) && !in.has(kGTU)) in.refuse("a comparison that the model lacks");
        return set(0, combined(in, lanes_where([&, x = doubles(2), y = doubles(3)](int l) {
                                 return in.has(kGEU) ? !(x[l] < y[l]) : !(x[l] <= y[l]);
                               }),
                               holds(4)));
      case VOTE:
      case VOTEU:
        return vote();
      case SHFL:
        return shuffle(b, c);
      case REDUX:
        return reduce(a);
      default:
        in.refuse("an instruction that the model lacks");
    }
  }

 private:
  Lanes read(int at) const {
    return at < in.size() && !in[at].is_predicate() ? registers.read(in[at]) : Lanes{};
  }
  uint32_t holds(int at) const { return at < in.size() ? registers.holds(in[at]) : 0; }
  void set(int at, uint32_t value) { registers.set(in[at], lanes, value); }
  template <class Value>
  void write(Value value, int at = 0) {
    registers.write(in[at], lanes, by_lane(value));
  }
  template <class Value>
  void write_wide(Value value) {
    registers.write(in[0], lanes, by_lane([&](int l) { return value(l) >> 32; }), 1);
    write(value);
  }
  std::array<double, kLanes> doubles(int at) const {
    const Lanes low = registers.raw(in[at]), high = registers.raw(in[at], 1);
    std::array<double, kLanes> found;
    for (int l = 0; l < kLanes; l++) found[l] = std::bit_cast<double>(joined(low[l], high[l]));
    return found;
  }

  // Floats serve only for the first guess of a division, which the code then corrects.
  void convert(const Lanes& a) {
    if (in.has(kF64) && in.opcode == I2F)
      return write_wide([&](int l) { return std::bit_cast<uint64_t>(double(int32_t(a[l]))); });
    if (in.has(kF64))
      return write([x = doubles(1)](int l) { return std::abs(x[l]) < 0x1p31 ? int32_t(x[l]) : 0; });
    if (in.opcode == MUFU && !in.has(kRCP)) in.refuse("a function that the model lacks");
    const Lanes high = in.has(kU64) && in.opcode == I2F ? registers.raw(in[1], 1) : Lanes{};
    const auto value = [&](int l) -> uint64_t {
      const float given = std::bit_cast<float>(a[l]);
      if (in.opcode == F2I) return given >= 0 && given < 0x1p64 ? uint64_t(given) : 0;
      if (in.opcode == MUFU) return std::bit_cast<uint32_t>(1 / given);
      const uint64_t exact = joined(a[l], high[l]);
      return std::bit_cast<uint32_t>(float(exact)) + (double(float(exact)) < double(exact));
    };
    in.has(kU64) && in.opcode == F2I ? write_wide(value) : write(value);
  }

  // A negated zero carries.
  uint64_t addend(int at, const Lanes& value, int lane) const {
    return in[at].negated ? uint64_t{value[lane] - 1} + 1 : value[lane];
  }

  void add() {
    const int first =
        1 + in.has_predicate_at(1) + (in.has_predicate_at(1) && in.has_predicate_at(2));
    const Lanes a = read(first), b = read(first + 1), c = read(first + 2);
    const uint32_t one = holds(first + 3), other = holds(first + 4);
    const auto sum = [&](int l) {
      return addend(first, a, l) + addend(first + 1, b, l) + addend(first + 2, c, l) +
             (one >> l & 1) + (other >> l & 1);
    };
    for (int at = 1; at < first; at++)
      set(at, lanes_where([&](int l) { return sum(l) >> 32 >= unsigned(at); }));
    write(sum);
  }

  void multiply() {
    const int first = 1 + in.has_predicate_at(1);
    const Lanes a = read(first), b = read(first + 1), c = read(first + 2);
    const uint32_t carry = holds(first + 3);
    if (!in.has(kWIDE) && !in.has(kHI))
      return write([&](int l) { return a[l] * b[l] + c[l] + (carry >> l & 1); });
    const auto whole = [&, high = registers.raw(in[first + 2], 1)](int l) {
      const uint64_t product =
          in.has(kU32) ? uint64_t{a[l]} * b[l] : int64_t{int32_t(a[l])} * int32_t(b[l]);
      return __uint128_t{product} + joined(c[l], high[l]) + (carry >> l & 1);
    };
    if (first > 1) set(1, lanes_where([&](int l) { return whole(l) >> 64; }));
    in.has(kWIDE) ? write_wide(whole) : write([&](int l) { return whole(l) >> 32; });
  }

  void shift_and_add() {
    const int first = 1 + in.has_predicate_at(1),
              shift_at = first + 2 + (in.has(kHI) && !in.has(kSX32));
    const Lanes low = in.has(kHI) ? registers.raw(in[first]) : read(first), b = read(first + 1),
                high = read(first + 2);
    const auto sum = [&, shift = in[shift_at].number, carry = holds(shift_at + 1)](int l) {
      uint32_t shifted = low[l] << shift;
      if (in.has(kHI)) {
        shifted = joined(low[l], in.has(kSX32) ? int32_t(low[l]) >> 31 : high[l]) << shift >> 32;
        if (in[first].negated || in[first].inverted) shifted = ~shifted + in[first].negated;
      }
      return shifted + addend(first + 1, b, l) + (carry >> l & 1);
    };
    if (first > 1) set(1, lanes_where([&](int l) { return sum(l) >> 32; }));
    write(sum);
  }

  void compare(const Lanes& a, const Lanes& b) {
    if (in[1].index != kTruePredicate) in.refuse("a second predicate");
    const uint32_t flip = in.has(kU32) ? 0 : 1u << 31;
    const uint32_t less = lanes_where([&](int l) { return (a[l] ^ flip) < (b[l] ^ flip); });
    const uint32_t equal = lanes_where([&](int l) { return a[l] == b[l]; });
    uint32_t found = in.has(kEQ) || in.has(kNE)   ? equal
                     : in.has(kLT) || in.has(kGE) ? less
                                                  : less | equal;
    if (in.has(kNE) || in.has(kGE) || in.has(kGT)) found = ~found;
    if (in.has(kEX)) found = (found & ~equal) | (holds(5) & equal);
    set(0, combined(in, found, holds(4)));
  }

  void logic() {
    const int to = in.has_predicate_at(0);
    const Lanes a = read(to + 1), b = read(to + 2), c = read(to + 3);
    const auto value = [&, table = uint32_t(in[to + 4].number)](int l) {
      return truth_table(table, a[l], b[l], c[l]);
    };
    if (to) set(0, lanes_where(value) | holds(6));
    write(value, to);
  }

  void funnel_shift(const Lanes& low, const Lanes& count, const Lanes& high) {
    const bool is_wide = in.has(kS64) || in.has(kU64), is_signed = in.has(kS32) || in.has(kS64);
    write([&](int l) {
      const uint32_t by =
          in.has(kW) ? count[l] & (is_wide ? 63 : 31) : std::min(count[l], is_wide ? 63u : 32u);
      const uint64_t whole = joined(low[l], high[l]);
      const uint64_t shifted = in.has(kL)  ? whole << by
                               : is_signed ? int64_t(whole) >> by
                                           : whole >> by;
      return shifted >> 32 * in.has(kHI);
    });
  }

  static uint32_t permuted(uint64_t bytes, uint32_t choices) {
    uint32_t found = 0;
    for (int at = 0; at < 4; at++, choices >>= 4) {
      const auto byte = int8_t(bytes >> 8 * (choices & 7));
      found |= uint8_t(choices & 8 ? byte >> 7 : byte) << 8 * at;
    }
    return found;
  }

  void vote() {
    const uint32_t ayes = holds(in.size() - 1) & lanes;
    if (in.size() == 3) write([&](int) { return ayes; });
    set(in.size() - 2, (in.has(kALL) ? ayes == lanes : ayes != 0) ? kAllLanes : 0);
  }

  void shuffle(const Lanes& value, const Lanes& choice) {
    const auto source = [&](uint32_t l) {
      return in.has(kBFLY)   ? l ^ choice[l]
             : !in.has(kUP)  ? choice[l]
             : l < choice[l] ? l
                             : l - choice[l];
    };
    write([&](int l) { return value[source(l) % kLanes]; }, 1);
  }

  void reduce(const Lanes& value) {
    uint32_t all = value[std::countr_zero(lanes)];
    for_each_lane(lanes & (lanes - 1), [&](int l) { all = combined(in, all, value[l]); });
    write([&](int) { return all; });
  }
};
