"""Compiles C++ for the tests, once for each version of the sources."""

import fcntl
import hashlib
import os
import shutil
import subprocess

import pytest

from tests.cases import ROOT

BUILD = ROOT / "build" / "tests"
ADDRESS_AND_UNDEFINED = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all")


def sources_digest(folders):
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted((ROOT / folder).rglob("*")):
            if path.suffix in (".h", ".cpp", ".cu", ".cuh"):
                digest.update(path.read_bytes())
    return digest.hexdigest()


def compile_once(name, *arguments, watch):
    """`watch` names the folders whose sources the result depends on."""
    compiler = shutil.which(os.environ.get("CXX", "g++"))
    if compiler is None:
        pytest.skip("no g++ to build the native tests with")
    arguments = [str(argument) for argument in arguments]
    key = hashlib.sha256(repr((sources_digest(watch), arguments)).encode()).hexdigest()[:12]
    output = BUILD / f"{key}-{name}"
    BUILD.mkdir(parents=True, exist_ok=True)
    with open(BUILD / f"{name}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not output.exists():
            for stale in BUILD.glob(f"{'?' * 12}-{name}"):
                stale.unlink()
            partial = BUILD / f"{name}.partial"
            command = [compiler, "-std=c++20", "-pthread", *arguments, "-o", partial]
            built = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
            assert built.returncode == 0, built.stderr
            partial.rename(output)
    return output
