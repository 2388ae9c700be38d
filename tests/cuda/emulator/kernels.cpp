// The shipped kernels, as g++ sees them.
#include <cstdlib>
#include <cstring>

#include "cuda_shim.h"
//
#include "cascade/edge_beliefs.cu"
#include "cascade/ensemble.cu"
#include "cascade/sift.cu"
#include "cascade/tiles.cu"
#include "decode.cu"
#include "finish.cu"
#include "hypergraph/solver.cu"
#include "pack.cu"
#include "sample.cu"
#include "settle.cu"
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
  KERNEL(settle_shots);
  KERNEL(decode_fixed);
  KERNEL(decode_changing);
  KERNEL(decode_in_global_memory);
  KERNEL(decode_loops);
  KERNEL(decode_loops_in_global_memory);
  KERNEL(sift_shots);
  KERNEL(propagate_edge_beliefs);
  KERNEL(run_ensemble);
  KERNEL(cut_tile);
  KERNEL(merge_tile);
  KERNEL(end_tiles);
  KERNEL(propagate_beliefs);
  KERNEL(search_clusters);
  KERNEL(finish_shots);
  KERNEL(gather_host_shots);
  KERNEL(insert_host_results);
  KERNEL(flip_events);
  KERNEL(pack_shots);
  KERNEL(sample_shots);
  KERNEL(count_shots);
  KERNEL(pass_round);
  return nullptr;
}
