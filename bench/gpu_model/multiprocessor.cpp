// Runs a launch on four schedulers, by the compiler's stall counts and scoreboard.
#include <memory>

#include "memory.h"

namespace {

constexpr int kSchedulers = 4;
constexpr size_t kStackBytes = 1024, kArgumentsAt = 0x160;

// As runtime.py fills it.
struct Launch {
  int64_t blocks, warps_per_block, shared_bytes, resident_blocks, l1_bytes;
  int64_t instruction_cache_bytes;  // With none, instructions never miss.
  Latencies latency;
};

struct Warp {
  int64_t ready_at = 0, last_issue = 0;
  int last_instruction = 0;
  int block, place_in_block;
  std::array<int64_t, 6> scoreboard{};
  std::shared_ptr<std::vector<uint8_t>> shared;  // Also tells when the block has ended.
  Groups groups;
  Registers registers;
  std::vector<uint8_t> stacks = std::vector<uint8_t>(kLanes * kStackBytes);
};

struct Scheduler {
  enum Pipe { kInteger, kMultiply, kBitCount, kOther };
  static constexpr int kBusyCycles[] = {2, 2, 8, 1};

  std::vector<std::unique_ptr<Warp>> warps;
  size_t last = 0;
  std::array<int64_t, 4> pipe_free_at{};

  static Pipe pipe_of(const Instruction& in) {
    if (in.is_uniform) return kOther;
    return in.opcode <= VOTE   ? kInteger
           : in.opcode == IMAD ? kMultiply
           : in.opcode <= BREV ? kBitCount
                               : kOther;
  }
};

class Multiprocessor {
 public:
  Memory memory;

  // `profile` has two counts for each instruction: issues, and the warps' cycles up to the next.
  Multiprocessor(const Launch& launch, const std::vector<Instruction>& code, SecondLevel& l2,
                 int64_t* profile)
      : memory(launch.latency, launch.l1_bytes, l2),
        launch_(launch),
        code_(code),
        profile_(profile),
        instructions_(launch.instruction_cache_bytes) {}

  int64_t run() {
    while (next_block_ < std::min(launch_.blocks, launch_.resident_blocks)) start_block();
    while (running_ > 0) {
      int64_t soonest = INT64_MAX;
      for (Scheduler& scheduler : schedulers_) soonest = std::min(soonest, issue_from(scheduler));
      now_ = std::max(now_ + 1, running_ ? soonest : 0);
    }
    return now_;
  }

 private:
  void start_block() {
    const auto shared = std::make_shared<std::vector<uint8_t>>(launch_.shared_bytes, 0xA5);
    for (int place = 0; place < launch_.warps_per_block; place++, running_++) {
      auto& idlest =
          *std::ranges::min_element(schedulers_, {}, [](auto& s) { return s.warps.size(); });
      Warp& warp = *idlest.warps.emplace_back(std::make_unique<Warp>());
      warp.block = int(next_block_), warp.place_in_block = place, warp.shared = shared;
      warp.ready_at = warp.last_issue = now_;
    }
    next_block_++;
  }

  // Keeps to one warp while it can. Returns a time before which it has nothing to issue.
  int64_t issue_from(Scheduler& scheduler) {
    int64_t soonest = INT64_MAX;
    const size_t count = scheduler.warps.size();
    for (size_t tried = 0, at = scheduler.last; tried < count; tried++, at++) {
      if (at >= count) at = 0;
      Warp& warp = *scheduler.warps[at];
      soonest = std::min(soonest, warp.ready_at);
      if (warp.ready_at > now_) continue;
      const Scheduler::Pipe pipe = Scheduler::pipe_of(code_[warp.groups.next()]);
      if (scheduler.pipe_free_at[pipe] > now_) continue;
      scheduler.pipe_free_at[pipe] = now_ + Scheduler::kBusyCycles[pipe];
      scheduler.last = at;
      issue(warp);
      if (warp.groups.has_ended()) {
        const bool ends_block = warp.shared.use_count() == 1;
        scheduler.warps.erase(scheduler.warps.begin() + at);
        running_--;
        if (ends_block && next_block_ < launch_.blocks) start_block();
      }
      break;
    }
    return soonest;
  }

  void issue(Warp& warp) {
    const int place = warp.groups.next();
    const Instruction& in = code_[place];
    const uint32_t lanes = warp.groups.active() & warp.registers.holds(in.guard());
    warp.groups.advance();
    const bool steers = in.opcode >= BMOV && in.opcode != kUnknownOpcode;
    const bool jumped = steers && lanes && steer(in, warp, lanes);
    const int64_t latency =
        !steers && lanes ? execute(in, warp, lanes) : launch_.latency.special_unit;
    const auto hold = [&](int barrier, int64_t cycles) {
      if (barrier != kNoBarrier)
        warp.scoreboard[barrier] = std::max(warp.scoreboard[barrier], now_ + cycles);
    };
    hold(in.sets_on_write, latency);
    hold(in.sets_on_read, launch_.latency.operand_read);
    profile_[2 * place]++;
    profile_[2 * warp.last_instruction + 1] += now_ - warp.last_issue;
    warp.last_issue = now_, warp.last_instruction = place;
    if (warp.groups.has_ended()) return;
    warp.ready_at = now_ + std::max(in.stall, 1) + jumped * launch_.latency.branch;
    if (launch_.instruction_cache_bytes && warp.groups.next() / 8 != place / 8) {
      int64_t& arrival = instructions_.use(warp.groups.next() / 8, 128);
      if (!arrival) arrival = now_ + launch_.latency.l2;
      warp.ready_at = std::max(warp.ready_at, arrival);
    }
    for_each_lane(code_[warp.groups.next()].waits_for, [&](int barrier) {
      warp.ready_at = std::max(warp.ready_at, warp.scoreboard[barrier]);
    });
  }

  // Returns the latency, which counts only if the instruction sets a barrier.
  int64_t execute(const Instruction& in, Warp& warp, uint32_t lanes) {
    switch (in.opcode) {
      case NOP:
      case YIELD:
        return 0;
      case LDS:
      case STS:
      case ATOMS:
        return memory.access_shared(in, warp.registers, lanes, *warp.shared, now_);
      case LDG:
      case STG:
      case ATOMG:
      case RED:
        return memory.access_global(in, warp.registers, lanes, now_);
      case LDL:
      case STL:
        return memory.access_local(in, warp.registers, lanes, warp.stacks, now_);
      case S2R:
        warp.registers.write(in[0], lanes, by_lane([&](int lane) {
                               return std::array{kLanes * warp.place_in_block + lane, lane,
                                                 int((1u << lane) - 1), warp.block}[in[1].index];
                             }));
        return launch_.latency.special_register;
      default:
        Arithmetic{in, warp.registers, lanes}.run();
        if (in.opcode == SHFL) return memory.shuffle(now_);
        return in.opcode == REDUX ? launch_.latency.shared : launch_.latency.special_unit;
    }
  }

  // Returns whether the warp jumped.
  static bool steer(const Instruction& in, Warp& warp, uint32_t lanes) {
    Groups& groups = warp.groups;
    if (in.has_predicate_at(0)) lanes &= warp.registers.holds(in[0]);
    const auto first_value = [&](int at) {
      return warp.registers.read(in[at])[std::countr_zero(lanes)];
    };
    const Operand& last = in[std::max(0, in.size() - 1)];
    switch (in.opcode) {
      case BMOV:
        if (in[0].kind == Operand::kBarrier) {
          groups.barriers[in[0].index] = first_value(1);
        } else {
          warp.registers.write(in[0], lanes,
                               by_lane([&](int) { return groups.barriers[in[1].index]; }));
          if (in.has(kCLEAR)) groups.barriers[in[1].index] = 0;
        }
        return false;
      case BSSY:
        return groups.barriers[in[0].index] = lanes, false;
      case BREAK:
        return groups.barriers[last.index] &= ~lanes, false;
      case BSYNC:
        return groups.wait_at_barrier(in[0].index);
      case WARPSYNC:
        return first_value(0) == kAllLanes && groups.wait_for_all();
      case RET:
        return groups.branch(lanes, first_value(0) / 16);
      case EXIT:
        return groups.exit(lanes);
      default:
        if (in.has(groups.is_converged() ? kDIV : kCONV) ||
            (in.has(kU) && lanes != groups.active()))
          return false;
        return groups.branch(lanes, int(last.number));
    }
  }

  const Launch launch_;
  const std::vector<Instruction>& code_;
  int64_t* const profile_;
  Cache<int64_t> instructions_;  // When each line of eight arrives.
  std::array<Scheduler, kSchedulers> schedulers_;
  int64_t now_ = 0, next_block_ = 0, running_ = 0;
};

}  // namespace

extern "C" SecondLevel* make_l2(const SecondLevel::Figures* figures) {
  return new SecondLevel(*figures);
}
extern "C" void free_l2(SecondLevel* l2) { delete l2; }
extern "C" void add_table(SecondLevel* l2, uint64_t address, int64_t bytes) {
  l2->add_table(address, bytes);
}

// Fills `totals` with the cycles, the global loads and those that missed L1. Returns an error or
// null.
extern "C" const char* run_launch(const char* listing, const Launch* launch,
                                  const uint8_t* arguments, size_t argument_bytes, int64_t* profile,
                                  int64_t* totals, SecondLevel* l2) {
  static std::string error;
  try {
    std::vector<uint8_t> constants(4096);
    const uint32_t leading[] = {uint32_t(kLanes * launch->warps_per_block),
                                1,
                                1,
                                uint32_t(launch->blocks),
                                1,
                                1,
                                0,
                                0,
                                0,
                                0,
                                kStackBytes};
    std::memcpy(constants.data(), leading, sizeof leading);
    std::memcpy(&constants[kArgumentsAt], arguments, argument_bytes);
    std::vector<Instruction> code;
    std::istringstream lines(listing);
    for (std::string line; std::getline(lines, line);) code.emplace_back(error = line, constants);
    Multiprocessor model(*launch, code, *l2, profile);
    l2->start_launch();
    totals[0] = model.run();
    totals[0] = std::max(totals[0], l2->drained_at());
    totals[1] = model.memory.loads, totals[2] = model.memory.missing_loads;
    return nullptr;
  } catch (const std::exception& caught) {
    return (error = caught.what() + (" (last parsed: " + error + ")")).c_str();
  }
}
