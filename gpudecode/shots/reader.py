"""Streams Stim's six shot formats. Stim's own Python reader loads a whole file at once."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from gpudecode.common.text_files import FileProblem, decoded, encoding_of, excerpt
from gpudecode.shots.arrays import packed_width

FORMATS = ("01", "b8", "r8", "ptb64", "hits", "dets")

# Together these bound the memory, however large the file.
BLOCK_BYTES = 1 << 23
MOST_ROWS = 1 << 17

Rows = NDArray[np.uint8]

_HITS_LINE = re.compile(r"(?:\d{1,15}(?:[ \t]*,[ \t]*\d{1,15})*)?", re.ASCII)
_DETS_LINE = re.compile(r"shot(?:[ \t]+[DL]\d{1,15})*", re.ASCII)


@dataclass
class ShotReader:
    """Yields packed rows that hold the detectors' bits and then the observables'."""

    stream: BinaryIO
    name: str
    format: str
    num_detectors: int
    num_observables: int
    bytes_read: int = 0

    @property
    def bits(self) -> int:
        return self.num_detectors + self.num_observables

    def __iter__(self) -> Iterator[Rows]:
        binary = {"b8": self._read_b8, "r8": self._read_r8, "ptb64": self._read_ptb64}
        for rows in binary.get(self.format, self._read_text)():
            for first in range(0, len(rows), MOST_ROWS):
                yield rows[first : first + MOST_ROWS]

    def _problem(self, place: str, cause: str) -> FileProblem:
        hint = (
            " If it holds observables too, add --in_includes_appended_observables. If it holds "
            "measurements, convert it with `stim m2d`."
        )
        return FileProblem(
            self.name,
            place,
            f"{cause} Check that the file is whole, is in the {self.format} format, and holds "
            f"{self.num_detectors} detectors and {self.num_observables} observables a shot."
            + (hint if self.num_detectors and not self.num_observables else ""),
        )

    def _blocks(self, size: int) -> Iterator[bytes]:
        while block := self.stream.read(size):
            if self.bytes_read == 0 and self.format in ("b8", "r8", "ptb64"):
                self._refuse_text(block[:4096])
            self.bytes_read += len(block)
            yield block

    def _refuse_text(self, head: bytes) -> None:
        """b8 is a default, and any bytes are valid b8, so text would be misread silently."""
        text = head.decode(encoding_of(head), errors="ignore")
        whole_lines = rf"\s*(?:[01]{{{max(self.bits, 1)},}}[ \t]*\r?\n)"
        is_01 = re.fullmatch(r"[01\s]+", text) and (len(text) > 1000 or re.match(whole_lines, text))
        if is_01 or re.fullmatch(r"\s*shot[shotDL\d\s]+", text):
            found = "01" if is_01 else "dets"
            cause = f"this is {found} text, not {self.format}. Give {found} as its format."
            raise FileProblem(self.name, "byte 0", cause)

    def _records(self, size: int, shots_each: int) -> Iterator[Rows]:
        for block in self._blocks(max(size, 1) * max(1, BLOCK_BYTES // max(size, 1))):
            if size == 0:
                raise self._problem("byte 0", "a shot has no bits, so this format cannot hold it.")
            if left := len(block) % size:
                start = self.bytes_read - left
                cause = f"the file ends after {left} of a record's {size} bytes."
                raise self._problem(f"shot {start // size * shots_each} at byte {start}", cause)
            yield np.frombuffer(block, np.uint8).reshape(-1, size)

    def _read_b8(self) -> Iterator[Rows]:
        return self._records(packed_width(self.bits), 1)

    def _read_ptb64(self) -> Iterator[Rows]:
        for groups in self._records(8 * self.bits, 64):
            step = max(1, len(groups) // 8)
            for first in range(0, len(groups), step):
                some = groups[first : first + step].reshape(-1, self.bits, 8)
                bits = np.unpackbits(some, axis=2, bitorder="little").transpose(0, 2, 1)
                yield np.packbits(bits.reshape(-1, self.bits), axis=1, bitorder="little")

    def _read_r8(self) -> Iterator[Rows]:
        """A byte counts the 0s before the next 1, or is 255 for 0s alone. A 1 ends each shot."""
        period, done, pending = self.bits + 1, 0, np.empty(0, np.uint8)
        for block in self._blocks(max(1, BLOCK_BYTES // 32)):
            runs = np.concatenate([pending, np.frombuffer(block, np.uint8)])
            ends = np.cumsum(runs.astype(np.int64) + (runs != 255))
            count = int(ends[-1]) // period
            shot, bit = np.divmod(ends[runs != 255] - 1, period)
            ended = np.zeros(count, bool)
            ended[shot[bit == self.bits]] = True
            if not ended.all():
                raise self._problem(
                    f"shot {done + np.argmin(ended)}", "a run passes the shot's end."
                )
            inside = (bit < self.bits) & (shot < count)
            yield self._rows_with(count, shot[inside], bit[inside])
            done, pending = done + count, runs[ends > count * period]
        if len(pending):
            raise self._problem(f"shot {done}", "the file ends inside a shot.")

    def _rows_with(self, count: int, shot: NDArray[np.int64], bit: NDArray[np.int64]) -> Rows:
        rows = np.zeros((count, packed_width(self.bits)), np.uint8)
        # As in Stim, an index given twice cancels in hits and not in dets.
        combine = np.bitwise_xor if self.format == "hits" else np.bitwise_or
        combine.at(rows, (shot, bit >> 3), (1 << (bit & 7)).astype(np.uint8))
        return rows

    def _read_text(self) -> Iterator[Rows]:
        # In hits, a blank line is a shot with no events.
        keeps_blanks = self.format == "hits" or (self.format == "01" and self.bits == 0)
        parse = self._parse_01 if self.format == "01" else self._parse_indices
        step = max(1, BLOCK_BYTES // max(1, packed_width(self.bits)))
        for first, lines in self._lines():
            stripped = enumerate((line.strip(" \t") for line in lines), start=first)
            numbered = [pair for pair in stripped if pair[1] or keeps_blanks]
            for start in range(0, len(numbered), step):
                yield parse(numbered[start : start + step])

    def _lines(self) -> Iterator[tuple[int, list[str]]]:
        number, partial = 1, ""
        for text in decoded(self._blocks(max(4, BLOCK_BYTES // 16))):
            *lines, partial = (partial + text).split("\n")
            yield number, lines
            number += len(lines)
            if len(partial) > 32 * self.bits + (1 << 20):
                raise self._problem(f"line {number}", "the line is far too long.")
        if partial:
            yield number, [partial]

    def _parse_01(self, numbered: list[tuple[int, str]]) -> Rows:
        text = "".join(line for _, line in numbered).encode("ascii", errors="replace")
        bits = np.frombuffer(text, np.uint8) - np.uint8(ord("0"))
        if bits.max(initial=0) > 1 or any(len(line) != self.bits for _, line in numbered):
            for number, line in numbered:
                if other := line.strip("01"):
                    raise self._problem(f"line {number}", f"{excerpt(other[0])} is not 0 or 1.")
                if len(line) != self.bits:
                    cause = f"expected {self.bits} bits, and found {len(line)}."
                    raise self._problem(f"line {number}", cause)
        return np.packbits(bits.reshape(len(numbered), self.bits), axis=1, bitorder="little")

    def _parse_indices(self, numbered: list[tuple[int, str]]) -> Rows:
        is_dets = self.format == "dets"
        pattern, words, counts = _DETS_LINE if is_dets else _HITS_LINE, [], []
        for number, line in numbered:
            if not pattern.fullmatch(line):
                raise self._problem(f"line {number}", f"cannot read {excerpt(line)}.")
            found = line.split()[1:] if is_dets else line.replace(",", " ").split()
            words += found
            counts.append(len(found))
        shot = np.repeat(np.arange(len(numbered)), counts)
        bit = np.array([int(word.lstrip("DL")) for word in words], dtype=np.int64)
        bit += self.num_detectors * np.array([word[0] == "L" for word in words], dtype=np.int64)
        limit = np.where([word[0] == "D" for word in words], self.num_detectors, self.bits)
        if (beyond := np.flatnonzero(bit >= limit)).size:
            number = numbered[shot[beyond[0]]][0]
            raise self._problem(f"line {number}", f"{words[beyond[0]]} is out of range.")
        return self._rows_with(len(numbered), shot, bit)
