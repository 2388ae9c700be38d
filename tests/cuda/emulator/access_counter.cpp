// Stands in for ThreadSanitizer's runtime, so that its hooks count loads and stores.
#include "scheduler.h"

#define HOOK(name) \
  extern "C" void __tsan_##name(void* address) { emulator::count_access(address); }
#define HOOKS(bytes) HOOK(read##bytes) HOOK(write##bytes)
HOOKS(1)
HOOKS(2)
HOOKS(4)
HOOKS(8)
HOOKS(16)
HOOKS(_range)

extern "C" void __tsan_init() {}
extern "C" void __tsan_func_entry(void*) {}
extern "C" void __tsan_func_exit() {}
