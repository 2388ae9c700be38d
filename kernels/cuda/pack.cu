// Prepares the decoder's input: rows of 32-bit words.

#include "arguments.cuh"
#include "bit_rows.cuh"

DEVICE unsigned long long read_item(long long address, int bytes) {
  if (bytes & 1) return *reinterpret_cast<const unsigned char*>(address);
  if (bytes & 2) return *reinterpret_cast<const unsigned short*>(address);
  if (bytes & 4) return *reinterpret_cast<const unsigned*>(address);
  return *reinterpret_cast<const unsigned long long*>(address);
}

// For an array that is already on the device. A warp takes a shot, and its lanes read neighboring
// columns.
extern "C" __global__ void pack_shots(const PackArguments args) {
  for (long long shot = thread_id() / kWarpLanes; shot < args.num_shots;
       shot += thread_count() / kWarpLanes) {
    const long long row = args.address + shot * args.shot_stride;
    const auto read = [&](int column) {
      return column < args.num_columns
                 ? read_item(row + column * args.column_stride, args.item_bytes)
                 : 0;
    };
    unsigned* words = args.shots + shot * args.words_per_shot;
    bool is_bad = false;
    if (args.is_packed) {
      FOR_LANES (at, 0, args.words_per_shot) {
        unsigned word = 0;
        for (int byte = 0; byte < 4; byte++) {
          const unsigned long long value = read(4 * at + byte);
          is_bad |= value > 255;
          word |= unsigned(value) << 8 * byte;
        }
        words[at] = word;
      }
    } else {
      for (int at = 0; at < args.words_per_shot; at++) {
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

// Undoes the errors that are likelier than not: those of the model, then those that heralds make
// so.
extern "C" __global__ void flip_events(const FlipArguments args) {
  for (long long shot = thread_id() / kWarpLanes; shot < args.num_shots;
       shot += thread_count() / kWarpLanes) {
    const unsigned* given = args.shots + shot * args.words_per_shot;
    unsigned* events = args.events + shot * args.words_per_shot;
    unsigned* flips = args.assumed_flips + shot * args.flip_words;
    FOR_LANES (at, 0, args.flip_words) flips[at] = 0;
    FOR_LANES (at, 0, args.words_per_shot) {
      events[at] = given[at] ^ args.flipped_detectors[at];
    }
    __syncwarp();
    for (int at = lane_id(); args.herald_flips && at < args.words_per_shot; at += kWarpLanes) {
      unsigned fired = (given[at] ^ args.flipped_detectors[at]) & args.herald_mask[at];
      for (; fired; fired &= fired - 1) {
        const int* starts = args.herald_flip_starts + 32 * at + lowest_bit(fired);
        for (int item = starts[0]; item < starts[1]; item++) {
          const int target = args.herald_flips[item], observable = target - args.num_detectors;
          toggle_bit(observable < 0 ? events : flips, observable < 0 ? target : observable);
        }
      }
    }
  }
}
