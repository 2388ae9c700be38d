"""Points CuPy's calls into CUDA at a Python object. CuPy itself is left as it is."""

import atexit
import ctypes
import re
import sys
import sysconfig

from tests.native_build import compile_once

_api = ctypes.PyDLL(None)
_api.PyCapsule_GetName.restype = ctypes.c_char_p
_api.PyCapsule_GetName.argtypes = _api.Py_IncRef.argtypes = [ctypes.py_object]
_api.PyCapsule_SetPointer.argtypes = [ctypes.py_object, ctypes.c_void_p]


def redirect_cupy(device):
    """Replaces each function of CuPy's runtime and driver modules that `device` has too."""
    assert "cupy" not in sys.modules, "CuPy copies these pointers when it is imported"
    from cupy_backends.cuda.api import driver, runtime

    here = "tests/cuda/simulated_device"
    flags = ["-O1", "-shared", "-fPIC", f"-I{sysconfig.get_path('include')}"]
    library = ctypes.PyDLL(
        compile_once("trampolines.so", *flags, f"{here}/trampolines.cpp", watch=[here])
    )
    library.make_trampoline.argtypes = [ctypes.py_object, ctypes.c_long]
    library.make_trampoline.restype = ctypes.c_void_p
    atexit.register(library.stop_forwarding)
    for module in runtime, driver:
        for name, capsule in module.__pyx_capi__.items():
            if method := getattr(device, name, None):
                handler, error_value = _adapt(method, _api.PyCapsule_GetName(capsule).decode())
                _api.PyCapsule_SetPointer(capsule, library.make_trampoline(handler, error_value))
                setattr(module, name, method)


def _adapt(method, signature):
    """A function from raw words to a raw word, and the word that tells Cython of an exception."""
    returns, parameters = re.fullmatch(r"(.*?) ?\((.*)\)", signature).groups()
    kinds = [kind for kind in parameters.split(", ") if "__pyx_" not in kind and kind != "void"]

    def convert(kind, word):
        if kind == "PyObject *":
            return ctypes.cast(word, ctypes.py_object).value
        return word if kind in ("intptr_t", "size_t") else ctypes.c_int(word).value

    def handler(*words):
        result = method(*map(convert, kinds, words))
        if not returns.endswith("*"):
            return int(result)
        _api.Py_IncRef(result)
        return id(result)

    return handler, -1 if returns == "int" else 0
