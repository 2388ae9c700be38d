// Runs one launch. Stdin holds 64-bit words: the shape, the argument struct, then each buffer with
// the arguments that point into it. Stdout gets the buffers that may have changed.
#include <cstdio>
#include <cstdlib>
#include <vector>

#include "scheduler.h"

std::function<void()> find_kernel(const char* name, const void* arguments, size_t size);

namespace {

struct Buffer {
  char* data;
  size_t bytes;
  bool is_output;
};
std::vector<Buffer> buffers;

uint64_t read_word() {
  uint64_t word;
  if (fread(&word, sizeof word, 1, stdin) != 1) exit(2);
  return word;
}

}  // namespace

int main(int, char** argv) {
  emulator::Launch launch{unsigned(read_word()), unsigned(read_word()), read_word(),
                          read_word(),           read_word(),           nullptr};
  std::vector<uint64_t> arguments(read_word());
  for (uint64_t& word : arguments) word = read_word();
  for (uint64_t count = read_word(); count > 0; count--) {
    const size_t bytes = read_word();
    // An allocation each, of the exact size, so that AddressSanitizer sees overruns.
    const Buffer buffer{static_cast<char*>(malloc(bytes)), bytes, read_word() != 0};
    for (uint64_t pointers = read_word(); pointers > 0; pointers--) {
      arguments.at(read_word()) += uintptr_t(buffer.data);
    }
    if (fread(buffer.data, 1, bytes, stdin) != bytes) return 2;
    buffers.push_back(buffer);
  }
  launch.kernel = find_kernel(argv[1], arguments.data(), 8 * arguments.size());
  if (!launch.kernel) {
    fprintf(stderr, "emulator: no kernel %s takes these arguments\n", argv[1]);
    return 2;
  }
  emulator::run(launch);
  for (const Buffer& buffer : buffers) {
    if (buffer.is_output) fwrite(buffer.data, 1, buffer.bytes, stdout);
  }
}
