// Loads, stores and atomics, and how long they take. Global memory is the host's own.
#pragma once

#include <span>

#include "arithmetic.h"
#include "caches.h"

// In cycles. devices.py has the values.
struct Latencies {
  int64_t l1, l2, shared, branch, special_unit, special_register, shared_atomic, global_atomic,
      operand_read;
};

class Memory {
 public:
  int64_t loads = 0, missing_loads = 0;

  Memory(const Latencies& latencies, int64_t l1_bytes, SecondLevel& l2)
      : latency_(latencies), l1_(l1_bytes), l2_(l2) {}

  // Each returns the instruction's latency.
  int64_t shuffle(int64_t now) { return latency_.shared + queue(now, 1); }

  int64_t access_shared(const Instruction& in, Registers& registers, uint32_t lanes,
                        std::span<uint8_t> memory, int64_t now) {
    std::array<uint8_t*, kLanes> places;
    std::array<int, kLanes> in_bank{};
    int passes = 1;
    for_each_lane(lanes, [&](int lane) {
      const uint64_t address = registers.address(in[in.opcode != STS], lane, false);
      if (address + in.bytes() > memory.size()) in.refuse("an overrun of shared memory");
      places[lane] = &memory[address];
      bool is_broadcast = false;
      if (in.opcode != ATOMS && in_bank[address / 4 % 32]) {
        for_each_lane(lanes & ((1u << lane) - 1), [&](int other) {
          is_broadcast |= uint64_t(places[other] - memory.data()) / 4 == address / 4;
        });
      }
      if (!is_broadcast) passes = std::max(passes, ++in_bank[address / 4 % 32]);
    });
    transfer(in, registers, lanes, places);
    if (in.opcode != ATOMS) return latency_.shared + queue(now, passes);
    return latency_.shared + latency_.shared_atomic + queue(now, 2 * passes);
  }

  int64_t access_global(const Instruction& in, Registers& registers, uint32_t lanes, int64_t now) {
    std::array<uint8_t*, kLanes> places;
    std::vector<uint64_t> lines;
    int64_t arrival = now + latency_.l1, beyond_l2 = 0;
    for_each_lane(lanes, [&](int lane) {
      const uint64_t address =
          registers.address(in[in.opcode == ATOMG ? 2 : in.opcode == LDG], lane, true);
      places[lane] = reinterpret_cast<uint8_t*>(address);
      if (std::ranges::find(lines, address / 128) == lines.end()) lines.push_back(address / 128);
      if (in.opcode == LDG) arrival = std::max(arrival, sector_arrival(address, now));
      if (in.opcode != LDG)
        beyond_l2 = std::max(beyond_l2, l2_.access(address, now, in.opcode == STG));
    });
    transfer(in, registers, lanes, places);
    loads += in.opcode == LDG;
    missing_loads += arrival > now + latency_.l1;
    if (in.opcode == ATOMG) arrival = now + latency_.l2 + latency_.global_atomic + beyond_l2;
    return arrival - now + queue(now, int(lines.size()));
  }

  // Spilled registers, which are taken to stay in L1.
  int64_t access_local(const Instruction& in, Registers& registers, uint32_t lanes,
                       std::span<uint8_t> stacks, int64_t now) {
    std::array<uint8_t*, kLanes> places;
    for_each_lane(lanes, [&](int lane) {
      places[lane] = &stacks[lane * stacks.size() / kLanes +
                             registers.address(in[in.opcode == LDL], lane, false)];
    });
    transfer(in, registers, lanes, places);
    return latency_.l1 + queue(now, 1);
  }

 private:
  // One unit serves the whole multiprocessor: a pass a cycle, and at least two for an instruction.
  int64_t queue(int64_t now, int passes) {
    const int64_t start = std::max(now, unit_free_at_);
    unit_free_at_ = start + std::max(passes, 2);
    return start - now + 2 * (passes - 1);
  }

  int64_t sector_arrival(uint64_t address, int64_t now) {
    int64_t& arrival = l1_.use(address / 128, 128)[address / 32 % 4];
    if (!arrival) arrival = now + latency_.l2 + l2_.access(address, now, false);
    return arrival;
  }

  static void transfer(const Instruction& in, Registers& registers, uint32_t lanes,
                       const std::array<uint8_t*, kLanes>& places) {
    const bool stores = in.opcode == STS || in.opcode == STG || in.opcode == STL;
    if (!stores && in.opcode != LDS && in.opcode != LDG && in.opcode != LDL)
      return update(in, registers, lanes, places);
    for (int word = 0; 4 * word < in.bytes(); word++) {
      Lanes value = stores && in[1].index != kZeroRegister ? registers.raw(in[1], word) : Lanes{};
      for_each_lane(lanes, [&](int lane) {
        void *held = &value[lane], *place = places[lane] + 4 * word;
        std::memcpy(stores ? place : held, stores ? held : place, std::min(4, in.bytes()));
        if (in.has(kS16)) value[lane] = int16_t(value[lane]);
        if (in.has(kS8)) value[lane] = int8_t(value[lane]);
      });
      if (!stores) registers.write(in[0], lanes, value, word);
    }
  }

  static void update(const Instruction& in, Registers& registers, uint32_t lanes,
                     const std::array<uint8_t*, kLanes>& places) {
    if (in.has(k64)) {
      if (in.opcode != RED || !in.has(kADD)) in.refuse("a 64-bit atomic");
      const Lanes low = registers.raw(in[1]), high = registers.raw(in[1], 1);
      return for_each_lane(lanes, [&](int lane) {
        *reinterpret_cast<uint64_t*>(places[lane]) += joined(low[lane], high[lane]);
      });
    }
    const int given = in.opcode == RED ? 1 : in.opcode == ATOMS ? 2 : 3;
    const Lanes value = in.has(kINC) ? by_lane([](int) { return 1; }) : registers.read(in[given]);
    const Lanes swapped = in.has(kCAS) ? registers.read(in[given + 1]) : Lanes{};
    Lanes before{};
    for_each_lane(lanes, [&](int lane) {
      uint32_t& word = *reinterpret_cast<uint32_t*>(places[lane]);
      before[lane] = word;
      word = !in.has(kCAS)         ? combined(in, word, value[lane])
             : word == value[lane] ? swapped[lane]
                                   : word;
    });
    if (in.opcode != RED) registers.write(in[given - 2], lanes, before);
  }

  const Latencies latency_;
  Cache<std::array<int64_t, 4>> l1_;  // When each sector of a line arrives.
  SecondLevel& l2_;
  int64_t unit_free_at_ = 0;
};
