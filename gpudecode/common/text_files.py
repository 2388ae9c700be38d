"""Text in whichever encoding and line ends it was saved with."""

from __future__ import annotations

import codecs
import io
from collections.abc import Iterable, Iterator

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class FileProblem(ValueError):
    def __init__(self, name: str, place: str, cause: str) -> None:
        super().__init__(f"{name}, {place}: {cause}")


def encoding_of(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 2 and head[:2].count(0) == 1:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def decoded(blocks: Iterable[bytes]) -> Iterator[str]:
    """Text with "\\n" line ends. The first block must hold any byte-order mark whole.

    Bytes that do not decode become U+FFFD, which is harmless in a comment and refused elsewhere.
    """
    decoder = None
    for block in blocks:
        if decoder is None:
            characters = codecs.getincrementaldecoder(encoding_of(block))(errors="replace")
            decoder = io.IncrementalNewlineDecoder(characters, translate=True)
        yield decoder.decode(block)
    if decoder is not None:
        yield decoder.decode(b"", final=True)


def excerpt(text: str) -> str:
    return ascii(text if len(text) <= 40 else text[:40] + "...")
