"""Sinter's CSV files, read whole and appended to safely."""

from __future__ import annotations

import codecs
import csv
import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import BinaryIO

import sinter

from gpudecode.files.text import FileProblem, decoded, encoding_of, excerpt
from gpudecode.studies.counts import Counts, settings_of

_HEADER = sinter.CSV_HEADER.replace(" ", "")


def read_counts(*paths: str | PathLike[str]) -> list[Counts]:
    """Reads files of `gpudecode collect` or `sinter collect`, adding up the rows of each task."""
    totals: dict[str, sinter.TaskStats] = {}
    for path in paths:
        rows, cut_short = _parse(str(path), Path(path).read_bytes())
        if cut_short:
            warnings.warn(f"{path}: the last line is cut short, and is left out.", stacklevel=2)
        for row in rows:
            _add(totals, row)
    return [Counts(row) for row in totals.values()]


def _add(totals: dict[str, sinter.TaskStats], row: sinter.TaskStats) -> None:
    totals[row.strong_id] = totals[row.strong_id] + row if row.strong_id in totals else row


def _parse(name: str, data: bytes) -> tuple[list[sinter.TaskStats], bool]:
    """The rows, and whether the last line is what a kill leaves behind."""
    # A histogram of many rounds is longer than the csv module allows by default.
    csv.field_size_limit(max(csv.field_size_limit(), len(data)))
    lines = "".join(decoded([data])).split("\n")
    rows, has_header = [], False
    for number, line in enumerate(lines, start=1):
        is_unended, bare = number == len(lines), "".join(line.split())
        if bare == _HEADER:
            has_header = True
        elif not bare:
            continue
        elif has_header and (row := _parse_row(line.strip())):
            rows.append(row)
        elif is_unended and (has_header or _HEADER.startswith(bare)):
            return rows, True
        else:
            expected = "a row" if has_header else "the header"
            cause = f"{excerpt(line.strip())} is not {expected} of sinter's CSV format."
            raise FileProblem(
                name, f"line {number}", f"{cause} Mend the line, or use another file."
            )
    return rows, False


def _parse_row(line: str) -> sinter.TaskStats | None:
    try:
        cells = next(csv.reader([line], strict=True, skipinitialspace=True))
        if len(cells) != _HEADER.count(",") + 1:
            return None
        # Sinter would take a padded id for another task's, whose shots we would then count again.
        trimmed = io.StringIO()
        csv.writer(trimmed).writerows([_HEADER.split(","), [cell.strip() for cell in cells]])
        (row,) = sinter.read_stats_from_csv_files(io.StringIO(trimmed.getvalue()))
        counts = Counts(row)
        # A line that is cut just before its last column still parses.
        is_whole = (
            not settings_of(counts) or sum(counts.shots_by_growth_rounds.values()) == row.shots
        )
    except (AssertionError, AttributeError, TypeError, ValueError, csv.Error):
        return None
    return row if is_whole else None


class CountsFile:
    """An open file, with the total so far for each task."""

    def __init__(self, name: str, stream: BinaryIO) -> None:
        self._stream = stream
        stream.seek(0)
        data = stream.read()
        rows, cut_short = _parse(name, data)
        self.totals: dict[str, sinter.TaskStats] = {}
        for row in rows:
            _add(self.totals, row)

        self._encoding = _encoding_without_mark(data)
        newline = "\n".encode(self._encoding)
        if cut_short:
            # Those shots are simply sampled again.
            end = max(data.rfind(newline), data.rfind("\r".encode(self._encoding)))
            data = data[: end + len(newline)] if end >= 0 else b""
            stream.truncate(len(data))
        if data and not data.endswith(newline):
            self._write("")
        if not "".join(decoded([data])).strip():
            stream.truncate(0)
            self._encoding = "utf-8"
            self._write(sinter.CSV_HEADER)

    def append(self, row: sinter.TaskStats) -> None:
        self._write(row.to_csv_line())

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
    import fcntl

    with open(path, "a+b") as stream:
        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RuntimeError(
                f"{path} is in use by another collection, and the two would count the same shots. "
                "Wait for it, or use another file and another seed."
            ) from None
        except OSError:
            pass  # Some cluster file systems have no locks.
        yield CountsFile(str(path), stream)
