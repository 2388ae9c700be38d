// The shipped kernels, as g++ sees them.
#include <cstring>

#include "cuda_shim.h"
//
#include "decode.cu"
#include "finish.cu"
#include "pack.cu"
#include "sample.cu"
//
#include "planted_bugs.cuh"

template <class Arguments>
std::function<void()> bind(void (*kernel)(Arguments), const void* bytes, size_t size) {
  if (size != sizeof(Arguments)) return nullptr;
  return [=] { kernel(*static_cast<const Arguments*>(bytes)); };
}

std::function<void()> find_kernel(const char* name, const void* arguments, size_t size) {
#define KERNEL(kernel) \
  if (strcmp(name, #kernel) == 0) return bind(kernel, arguments, size)
  KERNEL(decode_in_shared_memory);
  KERNEL(decode_in_global_memory);
  KERNEL(finish_shots);
  KERNEL(insert_host_gaps);
  KERNEL(pack_shots);
  KERNEL(sample_shots);
  KERNEL(count_shots);
  KERNEL(pass_round);
  return nullptr;
}
