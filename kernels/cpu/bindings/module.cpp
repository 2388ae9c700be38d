#include "bindings/convert.h"
#include "gaps/gap_request.h"
#include "sigterm.h"

NB_MODULE(_native, module) {
  using namespace gpudecode;
  interrupt_hook = check_interrupt;
  module.attr("FAR") = kFar;
  module.attr("MOST_CLASSES") = rules::kMostClasses;
  module.attr("NUM_KEYS") = rules::kKeys;
  module.def("prior_of", rules::prior_of);
  nb::dict gaps;
#define GPUDECODE_LIST_GAP(constant, name, is_on_gpu) gaps[name] = is_on_gpu;
  GPUDECODE_GAP_KINDS(GPUDECODE_LIST_GAP)
  module.attr("GAPS") = gaps;
#define GPUDECODE_LIST_SHORTCUT(name) #name,
  module.attr("SHORTCUTS") = std::vector<std::string>{GPUDECODE_SHORTCUTS(GPUDECODE_LIST_SHORTCUT)};
  module.def("cpu_has_avx2", cpu_has_avx2);
  module.def("enforce_sigterm", enforce_sigterm);
  bind_model(module);
  bind_engine(module);
  bind_cascade(module);
  bind_splitting(module);
  bind_windows(module);
  bind_fitting(module);
}
