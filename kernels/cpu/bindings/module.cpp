#include "bindings/convert.h"
#include "sigterm.h"
#include "types.h"

NB_MODULE(_native, module) {
  using namespace gpudecode;
  module.attr("FAR") = kFar;
  module.def("cpu_has_avx2", cpu_has_avx2);
  module.def("enforce_sigterm", enforce_sigterm);
  bind_model(module);
  bind_engine(module);
  bind_splitting(module);
  bind_windows(module);
}
