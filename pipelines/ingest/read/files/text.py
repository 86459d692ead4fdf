"""Bytes to text."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import charset_normalizer

from pipelines.ingest.read.refusal import MAX_LINE_BYTES, RefusalError

SAMPLE_BYTES = 1 << 18


def detect_encoding(path: Path) -> str:
    """Return the name of a text file's encoding."""
    # The library holds its input in memory, so it gets only the first block with more than ASCII.
    with path.open("rb") as file:
        while (block := file.read(SAMPLE_BYTES)).isascii() and file.peek(1):
            pass
        block += file.readline(MAX_LINE_BYTES)
    # Ids and numbers are not prose. With the defaults, which judge text as a language, one short
    # file in six got the wrong encoding or none. So only one character is judged, and leniently.
    match = charset_normalizer.from_bytes(
        block + bytes(-len(block) % 4),  # UTF-16 and UTF-32 have more bytes to a line end
        cp_isolation=["utf_8", "utf_16", "utf_32", "cp1252"],
        steps=1,
        chunk_size=1,
        threshold=100,
        preemptive_behaviour=False,
    ).best()
    if match is None:
        raise RefusalError(
            "it is not text in a usual encoding. If it is not damaged, set encoding."
        )
    return match.encoding.replace("_", "-")


@contextmanager
def open_text(path: Path, encoding: str) -> Iterator[TextIO]:
    """Open a file past any byte-order mark, with every kind of line end read as a newline."""
    with path.open(encoding=encoding) as file:
        if file.read(1) != "\ufeff":
            file.seek(0)
        yield file
