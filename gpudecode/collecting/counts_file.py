"""Sinter's CSV files, read whole and appended to safely."""

from __future__ import annotations

import codecs
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import BinaryIO

import filelock
import sinter

from gpudecode.collecting.counts import Counts
from gpudecode.collecting.counts_table import Layout, parse_table
from gpudecode.common.options import warn
from gpudecode.common.text_files import decoded, encoding_of


def read_counts(*paths: str | PathLike[str]) -> list[Counts]:
    """Reads files of `gpudecode collect` or `sinter collect`, adding up the rows of each task."""
    totals: dict[str, sinter.TaskStats] = {}
    for path in paths:
        table = parse_table(str(path), "".join(decoded([Path(path).read_bytes()])))
        if table.cut_short:
            warn(f"{path}: the last line is cut short, and is left out.")
        _add(totals, table.rows, str(path))
    return [Counts(row) for row in totals.values()]


def _add(totals: dict[str, sinter.TaskStats], rows: list[sinter.TaskStats], name: str) -> None:
    for row in rows:
        try:
            totals[row.strong_id] = totals[row.strong_id] + row if row.strong_id in totals else row
        except ValueError:
            raise ValueError(
                f"{name}: rows with the strong_id {row.strong_id!a} differ in their decoder or "
                "json_metadata. Restore them, or remove one."
            ) from None


class CountsFile:
    """An open file, with the total so far for each task."""

    def __init__(self, name: str, stream: BinaryIO) -> None:
        self._stream = stream
        stream.seek(0)
        data = stream.read()
        table = parse_table(name, "".join(decoded([data])))
        self._layout = table.layout or Layout()
        if "custom_counts" not in self._layout.columns:
            raise ValueError(
                f"{name} has no custom_counts column to hold the statistics. Add an empty one, or "
                "use another file."
            )
        self.totals: dict[str, sinter.TaskStats] = {}
        _add(self.totals, table.rows, name)

        self._encoding = _encoding_without_mark(data)
        newline = "\n".encode(self._encoding)
        if table.cut_short:
            # Those shots are simply sampled again.
            end = max(data.rfind(newline), data.rfind("\r".encode(self._encoding)))
            data = data[: end + len(newline)] if end >= 0 else b""
            stream.truncate(len(data))
        if data and not data.endswith(newline):
            self._write("")
        if table.layout is None:
            stream.truncate(0)
            self._encoding = "utf-8"
            self._write(sinter.CSV_HEADER)

    def append(self, row: sinter.TaskStats) -> None:
        self._write(self._layout.line_of(row))

    def _write(self, line: str) -> None:
        self._stream.write((line + "\n").encode(self._encoding))
        self._stream.flush()
        os.fsync(self._stream.fileno())


def _encoding_without_mark(data: bytes) -> str:
    encoding = encoding_of(data)
    if encoding in ("utf-16", "utf-32"):
        return encoding + ("-le" if data.startswith(codecs.BOM_UTF16_LE) else "-be")
    return encoding.removesuffix("-sig")


@contextmanager
def open_counts_file(path: str | PathLike[str]) -> Iterator[CountsFile]:
    target = Path(path).resolve()
    # A file of its own, because on Windows a lock on the counts would keep readers out.
    lock = filelock.FileLock(target.with_name(f".{target.name[:200]}.lock"), timeout=0)
    with ExitStack() as stack:
        stream = stack.enter_context(open(path, "a+b"))
        with suppress(NotImplementedError, OSError):  # Some cluster file systems have no locks.
            try:
                stack.enter_context(lock)
            except filelock.Timeout:
                raise RuntimeError(
                    f"{path} is in use by another collection, and the two would count the same "
                    "shots. Wait for it, or use another file and another seed."
                ) from None
        yield CountsFile(str(path), stream)
