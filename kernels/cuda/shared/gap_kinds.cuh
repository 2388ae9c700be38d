#pragma once

// The one list of the kinds of gap. The kernels and the CPU engine include it, and Python reads it
// from the engine. A kind that the kernels do not know leaves its shots to the CPU.
//
//        Constant,    Python's name, and whether the kernels know it
#define GPUDECODE_GAP_KINDS(KIND) \
  KIND(kCluster, "cluster", true) \
  KIND(kBounded, "bounded", true) \
  KIND(kExtra, "extra", true)     \
  KIND(kExtraGraph, "extra_graph", true)

#define GPUDECODE_GAP_CONSTANT(constant, name, is_on_gpu) constant,
enum GapKind { kNoGap, GPUDECODE_GAP_KINDS(GPUDECODE_GAP_CONSTANT) };
