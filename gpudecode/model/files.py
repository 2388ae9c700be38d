"""Circuits and detector error models from files."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import stim

from gpudecode.common.text_files import FileProblem, decoded, excerpt
from gpudecode.model.stim_model import MOST_NESTING


def read_dem(path: str | PathLike[str]) -> stim.DetectorErrorModel:
    return _read(path, stim.DetectorErrorModel, stim.Circuit, "a circuit: pass it as one")


def read_circuit(path: str | PathLike[str]) -> stim.Circuit:
    return _read(
        path, stim.Circuit, stim.DetectorErrorModel, "a detector error model, not a circuit"
    )


@contextmanager
def blamed_on(name: str) -> Iterator[None]:
    """Says which model a complaint is about."""
    try:
        yield
    except (ValueError, IndexError) as error:  # Stim raises both.
        raise ValueError(f"{name}: {error}") from error


def _read(
    path: str | PathLike[str], parse: Callable[[str], Any], other: Callable[[str], Any], hint: str
) -> Any:
    lines = _lines(path)
    if not any(lines):
        raise ValueError(f"{path} is empty. Check the command that wrote it, and its output file.")
    # Stim never returns from a tag that is still open at the end of its input.
    text = "\n".join(lines) + "\n"
    try:
        return parse(text)
    except (ValueError, IndexError, UnicodeError) as error:
        cause = "it is not valid Stim text." if isinstance(error, UnicodeError) else str(error)
    if _parses(other, text):
        raise FileProblem(str(path), "line 1", f"this file is {hint}.")
    for number, line in enumerate(lines, start=1):
        closed = line + "\n}" if line.endswith("{") else line
        if line != "}" and not _parses(parse, closed + "\n"):
            raise FileProblem(str(path), f"line {number}", f"cannot read {excerpt(line)}: {cause}")
    raise FileProblem(str(path), f"line {len(lines)}", f"{cause} Is the file cut short?")


def _lines(path: str | PathLike[str]) -> list[str]:
    """Stripped, and without comments except on lines with tags, where `#` may not start one."""
    lines = "".join(decoded([Path(path).read_bytes()])).split("\n")
    depth = 0
    for at, line in enumerate(lines):
        if "\0" in line:
            raise FileProblem(str(path), f"line {at + 1}", "this is binary data, not Stim text.")
        code = line.partition("#")[0]
        lines[at] = (line if code.count("[") > code.count("]") else code).strip()
        depth += code.count("{") - code.count("}")
        if depth > MOST_NESTING:  # Stim's parser would run out of stack.
            cause = f"blocks are nested over {MOST_NESTING} deep. Flatten the inner ones."
            raise FileProblem(str(path), f"line {at + 1}", cause)
    return lines


def _parses(parse: Callable[[str], Any], text: str) -> bool:
    try:
        parse(text)
    except (ValueError, IndexError, UnicodeError):
        return False
    return True
