// Built without sanitizers, so that switching lanes neither races nor orders anything.
#include "scheduler.h"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <numeric>
#include <random>
#include <thread>
#include <utility>
#include <vector>

#define OPTIONAL __attribute__((weak))
extern "C" {
OPTIONAL void* __tsan_get_current_fiber();
OPTIONAL void* __tsan_create_fiber(unsigned);
OPTIONAL void __tsan_destroy_fiber(void*);
OPTIONAL void __tsan_switch_to_fiber(void*, unsigned);
OPTIONAL void __tsan_acquire(void*);
OPTIONAL void __tsan_release(void*);
OPTIONAL void __sanitizer_start_switch_fiber(void**, const void*, size_t);
OPTIONAL void __sanitizer_finish_switch_fiber(void*, const void**, size_t*);
OPTIONAL void __asan_poison_memory_region(const volatile void*, size_t);
OPTIONAL void __asan_unpoison_memory_region(const volatile void*, size_t);
void switch_stacks(void** save, void* load);
}

asm(R"(
.text
switch_stacks:
  push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15
  mov %rsp, (%rdi)
  mov %rsi, %rsp
  pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp
  ret
)");

alignas(64) thread_local unsigned long long shared_workspaces[emulator::kMostSharedBytes / 8];

namespace emulator {
namespace {

constexpr size_t kStackBytes = 256 * 1024;
constexpr unsigned kLanes = 32;

struct Context {
  void* stack_pointer = nullptr;
  const void* stack = nullptr;
  size_t stack_bytes = 0;
  void* tsan_fiber = nullptr;
};

struct Lane {
  Context context;
  unsigned thread = 0;
  bool finished = false;
  Collective kind{};
  const void* site = nullptr;
  unsigned value = 0, source_lane = 0, result = 0, syncs = 0;
};

struct Warp {
  std::array<Lane, kLanes> lanes;
  // Two in turn, or a lane that is already at the next barrier would order its writes too early.
  uint64_t barriers[2];
  uint64_t exit;
};

thread_local const Launch* launch;
thread_local unsigned block;
thread_local Warp* warp;
thread_local Lane* lane;
thread_local Context scheduler;

[[noreturn]] void fail(const char* problem) {
  fprintf(stderr, "emulator: %s\n", problem);
  _exit(3);
}

void arrive(void* fake_stack, Context* from) {
  if (!__sanitizer_finish_switch_fiber) return;
  __sanitizer_finish_switch_fiber(fake_stack, &from->stack, &from->stack_bytes);
}

void switch_context(Context& from, Context& to) {
  void* fake_stack = nullptr;
  if (__sanitizer_start_switch_fiber) {
    __sanitizer_start_switch_fiber(&fake_stack, to.stack, to.stack_bytes);
  }
  if (__tsan_switch_to_fiber) __tsan_switch_to_fiber(to.tsan_fiber, /*no ordering*/ 1);
  switch_stacks(&from.stack_pointer, to.stack_pointer);
  arrive(fake_stack, &to);
}

void lane_main() {
  arrive(nullptr, &scheduler);
  launch->kernel();
  lane->finished = true;
  if (__tsan_release) __tsan_release(&warp->exit);
  switch_context(lane->context, scheduler);
}

void prepare(Lane& fresh, unsigned thread, char* stack) {
  fresh.thread = thread;
  void** top = reinterpret_cast<void**>(stack + kStackBytes);
  top[-2] = reinterpret_cast<void*>(lane_main);
  fresh.context = {top - 8, stack, kStackBytes,
                   __tsan_create_fiber ? __tsan_create_fiber(0) : nullptr};
}

void resolve(std::array<Lane, kLanes>& lanes) {
  unsigned all = lanes[0].kind == Collective::kMin ? lanes[0].value : 0;
  for (unsigned at = 0; at < kLanes; at++) {
    const Lane& one = lanes[at];
    if (one.finished || one.kind != lanes[0].kind) fail("divergent barrier");
    // Only an unoptimised build keeps one return address for each call in the source.
    if (__asan_poison_memory_region && one.site != lanes[0].site) fail("divergent barrier");
    if (one.kind == Collective::kBallot) all |= unsigned(one.value != 0) << at;
    if (one.kind == Collective::kMin) all = std::min(int(all), int(one.value));
    if (one.kind == Collective::kAdd) all += one.value;
    if (one.kind == Collective::kXor) all ^= one.value;
    if (one.kind == Collective::kOr) all |= one.value;
  }
  for (Lane& one : lanes) {
    one.result = one.kind == Collective::kShuffle ? lanes[one.source_lane % kLanes].value : all;
  }
}

// Runs each lane up to its next collective. Returns false once the warp has finished.
bool step(std::minstd_rand& random, uint64_t& collectives) {
  // An odd stride visits every lane, and costs far less than a full shuffle.
  const uint64_t order = launch->lane_order;
  const unsigned mix = order > 1 ? random() >> 4 : order * (kLanes - 1);
  const unsigned stride = order > 1 ? (mix >> 5) | 1 : 1, offset = mix >> 10;
  for (unsigned at = 0; at < kLanes; at++) {
    lane = &warp->lanes[((at * stride + offset) ^ mix) % kLanes];
    switch_context(scheduler, lane->context);
  }
  lane = nullptr;
  if (std::ranges::all_of(warp->lanes, &Lane::finished)) return false;
  resolve(warp->lanes);
  if (++collectives > launch->most_collectives) fail("endless loop");
  return true;
}

void run_block(const Launch& to_run, unsigned index) {
  launch = &to_run;
  block = index;
  std::minstd_rand random(launch->lane_order * 1000 + index + 1);
  for (auto& word : shared_workspaces) word = uint64_t{random()} * 0x9E3779B97F4A7C15;
  const char* unused = reinterpret_cast<char*>(shared_workspaces) + launch->shared_bytes;
  const size_t unused_bytes = kMostSharedBytes - launch->shared_bytes;
  if (__asan_poison_memory_region) __asan_poison_memory_region(unused, unused_bytes);
  if (__tsan_get_current_fiber) scheduler.tsan_fiber = __tsan_get_current_fiber();

  char* stacks =
      static_cast<char*>(mmap(nullptr, kStackBytes * launch->block_threads, PROT_READ | PROT_WRITE,
                              MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  std::vector<Warp> warps(launch->block_threads / kLanes);
  std::vector<Warp*> running;
  for (unsigned thread = 0; thread < launch->block_threads; thread++) {
    prepare(warps[thread / kLanes].lanes[thread % kLanes], thread, stacks + thread * kStackBytes);
    if (thread % kLanes == 0) running.push_back(&warps[thread / kLanes]);
  }
  for (uint64_t collectives = 0; !running.empty();) {
    const size_t at = random() % running.size();
    warp = running[at];
    if (!step(random, collectives)) running.erase(running.begin() + at);
  }
  for (Warp& done : warps) {
    if (!__tsan_acquire) break;
    __tsan_acquire(&done.exit);
    for (Lane& one : done.lanes) __tsan_destroy_fiber(one.context.tsan_fiber);
  }
  if (__asan_unpoison_memory_region) __asan_unpoison_memory_region(unused, unused_bytes);
}

}  // namespace

void run(const Launch& launch) {
  if (launch.blocks == 0 || launch.block_threads % kLanes ||
      launch.shared_bytes > kMostSharedBytes) {
    fail("bad launch shape");
  }
  std::vector<std::thread> threads;
  for (unsigned at = 0; at < launch.blocks; at++) {
    threads.emplace_back(run_block, std::cref(launch), at);
  }
  for (std::thread& thread : threads) thread.join();
}

unsigned thread_index() { return lane->thread; }
unsigned block_index() { return block; }
unsigned block_threads() { return launch->block_threads; }
unsigned grid_blocks() { return launch->blocks; }

unsigned collective(Collective kind, unsigned mask, unsigned value, unsigned source_lane) {
  if (mask != 0xffffffff) fail("a mask that leaves lanes out");
  Lane& self = *lane;
  self.kind = kind;
  self.value = value;
  self.source_lane = source_lane;
  self.site = __builtin_return_address(0);
  // Votes and shuffles order no memory.
  void* barrier = kind == Collective::kSync ? &warp->barriers[self.syncs++ % 2] : nullptr;
  if (barrier && __tsan_release) __tsan_release(barrier);
  switch_context(self.context, scheduler);
  if (barrier && __tsan_acquire) __tsan_acquire(barrier);
  return self.result;
}

}  // namespace emulator
