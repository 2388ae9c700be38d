#pragma once

#ifndef _WIN32
#include <signal.h>
#include <unistd.h>
#endif

namespace gpudecode {

// Python runs a signal's handler only between calls, and a library call can take any time. So wrap
// its SIGTERM handler in one that also ends the process if it is still there two seconds later.
// Windows ends a process without asking it.
inline void enforce_sigterm() {
#ifndef _WIN32
  static struct sigaction pythons;
  sigaction(SIGTERM, nullptr, &pythons);
  struct sigaction wrapped = pythons;
  wrapped.sa_handler = [](int number) {
    signal(SIGALRM, [](int) { _exit(128 + SIGTERM); });
    alarm(2);
    pythons.sa_handler(number);
  };
  sigaction(SIGTERM, &wrapped, nullptr);
#endif
}

}  // namespace gpudecode
