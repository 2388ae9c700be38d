// C entry points that forward to Python. Unlike a ctypes callback, they let an exception through.
// On x86-64 every function that is replaced passes its arguments as whole words.
#include <Python.h>

#include <array>
#include <utility>

namespace {

constexpr size_t kCount = 64;
PyObject* handlers[kCount];
long error_values[kCount];
bool stopped = false;

template <size_t kIndex>
long forward(long a, long b, long c, long d, long e, long f, long g, long h, long i, long j,
             long k) {
  if (stopped) return error_values[kIndex] ? 0 : long(Py_NewRef(Py_None));
  PyObject* result =
      PyObject_CallFunction(handlers[kIndex], "lllllllllll", a, b, c, d, e, f, g, h, i, j, k);
  if (!result) return error_values[kIndex];
  const long value = PyLong_AsLong(result);
  Py_DECREF(result);
  return value;
}

template <size_t... kIndices>
std::array<void*, kCount> all_forwards(std::index_sequence<kIndices...>) {
  return {reinterpret_cast<void*>(forward<kIndices>)...};
}

}  // namespace

// CuPy frees its pools as Python exits, by when the handlers have been torn down.
extern "C" void stop_forwarding() { stopped = true; }

extern "C" void* make_trampoline(PyObject* handler, long error_value) {
  static size_t used = 0;
  Py_INCREF(handler);
  handlers[used] = handler;
  error_values[used] = error_value;
  return all_forwards(std::make_index_sequence<kCount>()).at(used++);
}
