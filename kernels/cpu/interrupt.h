#pragma once

#include <chrono>

namespace gpudecode {

// Throws if the user has pressed Ctrl-C. The bindings set it.
inline void (*interrupt_hook)() = nullptr;

// For the long loops that build a decoder. It calls the hook every few hundredths of a second.
inline void poll_interrupt() {
  using Clock = std::chrono::steady_clock;
  thread_local Clock::time_point last;
  if (!interrupt_hook || Clock::now() - last < std::chrono::milliseconds(50)) return;
  interrupt_hook();
  last = Clock::now();
}

// For loops whose steps are too short to read the clock in each.
inline void poll_interrupt_now_and_then() {
  thread_local unsigned steps = 0;
  if (++steps % 1024 == 0) poll_interrupt();
}

}  // namespace gpudecode
