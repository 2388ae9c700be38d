"""Compiles C++ for the tests, once for each version of the sources."""

import hashlib
import os
import shutil
import subprocess

import filelock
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


def compile_once(name, *arguments, watch, compiler=None):
    """`watch` names the folders whose sources the result depends on."""
    compiler = compiler or os.environ.get("CXX", "g++")
    if shutil.which(compiler) is None:
        pytest.skip(f"no {compiler} to build the native tests with")
    arguments = [str(argument) for argument in arguments]
    key = hashlib.sha256(repr((sources_digest(watch), arguments)).encode()).hexdigest()[:12]
    output = BUILD / f"{key}-{name}"
    BUILD.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(BUILD / f"{name}.lock"):
        if not output.exists():
            for stale in BUILD.glob(f"{'?' * 12}-{name}"):
                stale.unlink()
            partial = BUILD / f"partial-{name}"
            command = [compiler, "-std=c++20", "-pthread", *arguments, "-o", partial]
            built = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
            assert built.returncode == 0, built.stderr
            partial.rename(output)
    return output
