"""Sinter's CSV, by column name, as sinter or a spreadsheet wrote it."""

from __future__ import annotations

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sinter

from gpudecode.collecting.counts import Counts, RunSettings, settings_of
from gpudecode.common.text_files import FileProblem, excerpt

_COLUMNS = tuple(sinter.CSV_HEADER.replace(" ", "").split(","))
_NEEDED = tuple(column for column in _COLUMNS if column != "custom_counts")
_MEND = "Mend the line, or use another file."


@dataclass(frozen=True)
class Layout:
    columns: tuple[str, ...] = _COLUMNS
    delimiter: str = ","

    def line_of(self, row: sinter.TaskStats) -> str:
        line: str = row.to_csv_line()
        if self == Layout():
            return line
        cells = dict(zip(_COLUMNS, _cells(line, ","), strict=True))
        text = io.StringIO()
        writer = csv.writer(text, delimiter=self.delimiter, lineterminator="")
        writer.writerow(cells.get(column, "") for column in self.columns)
        return text.getvalue()


@dataclass(frozen=True)
class Table:
    rows: list[sinter.TaskStats]
    layout: Layout | None  # That of the last header.
    cut_short: bool  # The last line is what a kill leaves behind.


def parse_table(name: str, text: str) -> Table:
    # A histogram of many rounds is longer than the csv module allows by default.
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    lines = io.StringIO(text).readlines()
    rows: list[sinter.TaskStats] = []
    layout, at = None, 0
    while at < len(lines):
        line, number = lines[at], at + 1
        is_unended = not line.endswith("\n")
        try:
            if is_unended and layout is None and _may_be_cut_short(line, None):
                return Table(rows, None, cut_short=not line.rstrip().endswith("custom_counts"))
            if header := _layout_of(line):
                layout, at = header, at + 1
            elif re.fullmatch(r'[\s,;"]*|"?sep=.\s*"?\s*', line):
                at += 1
            elif layout is None:
                raise ValueError(_why_not_a_header(line))
            else:
                rest = (lines[later] for later in range(at, len(lines)))
                reader = csv.reader(rest, delimiter=layout.delimiter, skipinitialspace=True)
                rows.append(_row_of(next(reader), layout, is_unended))
                at += reader.line_num
        except (ValueError, csv.Error) as error:
            if is_unended and _may_be_cut_short(line, layout):
                return Table(rows, layout, cut_short=True)
            expected = "a row" if layout else "the header"
            cause = f"{excerpt(line.strip())} is not {expected} of sinter's CSV format: {error}."
            raise FileProblem(name, f"line {number}", f"{cause} {_MEND}") from None
    return Table(rows, layout, cut_short=False)


def _may_be_cut_short(line: str, layout: Layout | None) -> bool:
    if layout is None:
        return ",".join(_COLUMNS).startswith("".join(line.split()))
    cells = _cells(line, layout.delimiter)
    # A line with all its cells, and closed quotes, was written whole and is simply wrong.
    return (
        len(cells) < len(layout.columns)
        or not cells[-1]
        or line.count('"') % 2 == 1
        or (cells[-1].startswith("{") and not cells[-1].endswith("}"))
    )


def _cells(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line.strip("\n")], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _layout_of(line: str) -> Layout | None:
    line = line.lower()
    for delimiter in ",;\t" if "strong_id" in line else "":
        columns = _cells(line, delimiter)
        if set(_NEEDED) <= set(columns):
            if repeated := [column for column in _COLUMNS if columns.count(column) > 1]:
                raise ValueError(f"it has two columns named {repeated[0]}")
            return Layout(tuple(columns), delimiter)
    return None


def _why_not_a_header(line: str) -> str:
    found = set(re.findall(r"\w+", line.lower()))
    missing = [column for column in _NEEDED if column not in found]
    return f"it has no column {', '.join(missing)}" if missing else "its delimiter is unknown"


def _row_of(cells: list[str], layout: Layout, is_unended: bool) -> sinter.TaskStats:
    named = {column: cell.strip() for column, cell in zip(layout.columns, cells, strict=False)}

    def read(column: str, convert: Callable[[str], Any]) -> Any:
        if column not in named and column in _NEEDED:
            raise ValueError(f"its {column} is missing")
        try:
            return convert(named.get(column, ""))
        except (ValueError, RecursionError) as error:
            why = "is not valid JSON" if isinstance(error, json.JSONDecodeError) else str(error)
            raise ValueError(f"its {column}, {excerpt(named[column])}, {why}") from None

    shots, errors, discards = (read(column, _count) for column in ("shots", "errors", "discards"))
    if errors + discards > shots:
        raise ValueError("its errors and discards outnumber its shots")
    row = sinter.TaskStats(
        shots=shots,
        errors=errors,
        discards=discards,
        seconds=read("seconds", _seconds),
        decoder=read("decoder", _text),
        strong_id=read("strong_id", _text),
        json_metadata=read("json_metadata", lambda cell: json.loads(_text(cell) or "null")),
        custom_counts=read("custom_counts", _custom_counts),
    )
    # A line that is cut just before its last column still parses.
    should_add_up = row.custom_counts or (is_unended and "custom_counts" in layout.columns)
    if (
        should_add_up
        and RunSettings.from_decoder_name(row.decoder)
        and not settings_of(Counts(row))
    ):
        raise ValueError("its custom_counts do not add up to its shots")
    return row


def _text(cell: str) -> str:
    if "\ufffd" in cell:
        raise ValueError("is not valid text: save the file as UTF-8")
    return cell


def _count(cell: str) -> int:
    if found := re.fullmatch(r"\+?(\d[\d_]*)([.,]00?)?", cell):
        return int(found[1])
    if re.fullmatch(r"[\d.,]+[eE]\+?\d+", cell):
        raise ValueError("has been rounded: save it as a whole number with all its digits")
    raise ValueError("is not a plain whole number")


def _seconds(cell: str) -> float:
    try:
        seconds = float(cell.replace(",", "."))
    except ValueError:
        raise ValueError("is not a number") from None
    if not seconds >= 0:
        raise ValueError("is not a time")
    return seconds


def _custom_counts(cell: str) -> Counter[str]:
    counts = json.loads(cell or "{}")
    if not isinstance(counts, dict) or not all(isinstance(n, int) for n in counts.values()):
        raise ValueError("is not a JSON object of whole numbers")
    return Counter(counts)
