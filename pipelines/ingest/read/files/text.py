"""Text in any usual encoding, as blocks of UTF-8."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from pipelines.ingest.read.refusal import RefusalError

BLOCK_BYTES = 8 << 20
# UTF-32's little-endian mark begins with UTF-16's.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def encoding_of(path: Path) -> str:
    """By the byte-order mark, else by the first bytes that are not ASCII."""
    with path.open("rb") as file:
        block = file.read(BLOCK_BYTES)
        for mark, encoding in MARKS.items():
            if block.startswith(mark):
                return encoding
        head = block[:400]
        if head.count(0) > len(head) / 3:
            return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        while block and block.isascii():
            block = file.read(BLOCK_BYTES)
        block += file.read(4)
    # Windows text is hardly ever valid UTF-8 by chance, so one good character decides.
    is_utf8 = block.isascii() or not block.decode("utf-8", "ignore").isascii()
    return "utf-8" if is_utf8 else "cp1252"


def utf8_blocks(path: Path, encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    is_utf8 = codecs.lookup(encoding).name == "utf-8"
    is_first = True
    with path.open("rb") as file:
        while block := file.read(BLOCK_BYTES):
            if not (is_utf8 and block.isascii() and not decoder.getstate()[0]):
                try:
                    text = decoder.decode(block, final=not file.peek(1))
                    block = (re.sub("^\ufeff+", "", text) if is_first else text).encode()
                except UnicodeError as error:
                    place = file.tell() - len(block) + getattr(error, "start", 0)
                    raise RefusalError(
                        f"the bytes near position {place:,} are not {encoding} text. "
                        "If the file is not damaged, set encoding."
                    ) from None
            if b"\0" in block:
                raise RefusalError(
                    "it holds zero bytes, so it is damaged or is not text. Export it again as "
                    "CSV, xlsx, JSON or Parquet, or set encoding."
                )
            is_first = False
            yield block
