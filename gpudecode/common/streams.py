"""Opens inputs and outputs. An output file appears whole or not at all."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def open_input(path: str | None) -> Iterator[BinaryIO]:
    if path is None:
        yield sys.stdin.buffer
        return
    with open(path, "rb") as stream:
        yield stream


@contextmanager
def open_output(path: str | None) -> Iterator[BinaryIO]:
    if path in (None, "/dev/stdout"):
        yield sys.stdout.buffer
        return
    assert path is not None
    if path.startswith(("/dev/fd/", "/dev/stderr")) or (
        os.path.exists(path) and not os.path.isfile(path)
    ):
        with open(path, "ab") as stream:  # A pipe or a device cannot be replaced.
            yield stream
        return
    target = Path(path).resolve()
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), path)
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        with open(partial, "xb") as stream:
            yield stream
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        if error.filename == str(partial):
            error.filename = path
        raise
    finally:
        if partial.exists():
            partial.unlink()


def refuse_overwriting(inputs: list[str | None], outputs: list[str | None]) -> None:
    taken = [Path(path).resolve() for path in inputs if path]
    for path in filter(None, outputs):
        target = Path(path).resolve()
        if target in taken and (target.is_file() or not target.exists()):
            raise ValueError(f"{path} is named twice, and would be overwritten. Use another name.")
        taken.append(target)
