// Brings an array that is already on the device into the decoder's layout: rows of 32-bit words.

#include "arguments.cuh"
#include "warp.cuh"

DEVICE unsigned long long read_item(long long address, int bytes) {
  if (bytes == 1) return *reinterpret_cast<const unsigned char*>(address);
  if (bytes == 2) return *reinterpret_cast<const unsigned short*>(address);
  if (bytes == 4) return *reinterpret_cast<const unsigned*>(address);
  return *reinterpret_cast<const unsigned long long*>(address);
}

// A warp takes a shot, and its lanes read neighboring columns.
extern "C" __global__ void pack_shots(const PackArguments args) {
  for (long long shot = thread_id() / kWarpLanes; shot < args.num_shots;
       shot += thread_count() / kWarpLanes) {
    const long long row = args.address + shot * args.shot_stride;
    const auto read = [&](long long column) {
      return column < args.num_columns
                 ? read_item(row + column * args.column_stride, args.item_bytes)
                 : 0;
    };
    unsigned* words = args.shots + shot * args.words_per_shot;
    bool is_bad = false;
    if (args.is_packed) {
      for (long long at = lane_id(); at < args.words_per_shot; at += kWarpLanes) {
        unsigned word = 0;
        for (int byte = 0; byte < 4; byte++) {
          const unsigned long long value = read(4 * at + byte);
          is_bad |= value > 255;
          word |= unsigned(value) << 8 * byte;
        }
        words[at] = word;
      }
    } else {
      for (long long at = 0; at < args.words_per_shot; at++) {
        const unsigned long long value = read(kWarpLanes * at + lane_id());
        const bool is_one = value == (unsigned long long)args.one;
        is_bad |= !is_one && (value & ~args.zero_ignores) != 0;
        const unsigned word = votes(is_one);
        if (lane_id() == 0) words[at] = word;
      }
    }
    if (is_bad) atomicMax(args.status + kBadValue, unsigned(args.num_shots - shot));
  }
}
