"""Telling a file's kind by its first bytes, and unpacking archives."""

import csv
import errno
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO
from xml.etree.ElementTree import ParseError

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from defusedxml import DefusedXmlException
from python_calamine import CalamineError

from pipelines.ingest.read.files.delimited import open_delimited
from pipelines.ingest.read.files.green_button import open_green_button
from pipelines.ingest.read.files.grid import BATCH_CELLS, CellBatch, CellGrid
from pipelines.ingest.read.files.records import open_json
from pipelines.ingest.read.files.text import detect_encoding, open_text
from pipelines.ingest.read.files.workbook import open_workbook
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import (
    FREE_UNPACKED_BYTES,
    MAX_ARCHIVE_FILES,
    MAX_UNPACKED_RATIO,
    RefusalError,
)

DATA_SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", ".xlsx", ".json", ".jsonl", ".ndjson", ".xml")
SUFFIXES = (*DATA_SUFFIXES, ".xlsm", ".gz", ".zip")
ZIP = (b"PK\3\4", b"PK\5\6")
GZIP, PARQUET, OLD_EXCEL = b"\x1f\x8b", b"PAR1", b"\xd0\xcf\x11\xe0"
# What the libraries raise on damaged bytes. Zip's encryption and methods give RuntimeError.
DAMAGE = (
    *(OSError, EOFError, LookupError, OverflowError, RuntimeError, ValueError),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile, csv.Error, ParseError),
    *(pa.ArrowException, CalamineError),
)


def bare_name(name: str) -> str:
    """Return a file's name without its endings: `2024.01.csv.gz` gives `2024.01`."""
    path = PurePosixPath(name)
    while path.suffix.lower() in SUFFIXES:
        path = PurePosixPath(path.stem)
    return path.name


def unpacked(path: Path, scratch: Path) -> Iterator[tuple[str, Path]]:
    """Return the file itself, or each data file in it with its name there, one at a time."""
    with _damage_refused():
        max_bytes = max(FREE_UNPACKED_BYTES, MAX_UNPACKED_RATIO * path.stat().st_size)
        plain = scratch / "unpacked"
        if _first_bytes(path).startswith(GZIP):
            with gzip.open(path) as packed:
                _copy(packed, plain, max_bytes)
            yield "", plain
        elif _first_bytes(path) in ZIP and not _is_workbook(path):
            with zipfile.ZipFile(path) as archive:
                for member in _data_members(archive, max_bytes):
                    with archive.open(member) as file:
                        is_gzip = member.filename.lower().endswith(".gz")
                        max_bytes -= _copy(gzip.open(file) if is_gzip else file, plain, max_bytes)  # noqa: SIM115
                    yield member.filename, plain
        else:
            yield "", path


def open_grid(path: Path, name: str, form: Form) -> CellGrid:
    """Return the cells of a file of any kind. `name` is the file's, without its ending."""
    with _damage_refused():
        grid = _open(path, name, form)

    def read_or_refuse() -> Iterator[CellBatch]:
        with _damage_refused():
            yield from grid.read()

    return replace(grid, read=read_or_refuse)


def _open(path: Path, name: str, form: Form) -> CellGrid:
    first = _first_bytes(path)
    if first == PARQUET:
        return _open_parquet(path)
    if first in ZIP and _is_workbook(path):
        return open_workbook(path, form)
    if first.startswith((GZIP, *ZIP)):
        raise RefusalError("it is an archive inside an archive. Unpack the outer one.")
    if first == OLD_EXCEL:
        raise RefusalError("it is an old or password-protected workbook. Save it as xlsx or CSV.")
    encoding = form.encoding or detect_encoding(path)
    with open_text(path, encoding) as file:
        head = file.read(1 << 16).lstrip()
    if re.match(r"<[?!a-zA-Z]", head):
        return open_green_button(path, name)
    if re.match(r'\{|\[\s*([\[{\]"]|$)', head):
        return open_json(path, encoding, form)
    if re.match(r'(```|//|/\*|#).*\s+(\[\s*)?\{\s*"', head):
        raise RefusalError("a comment or a code fence stands before the JSON. Remove it.", 1)
    if head.startswith("ï»¿"):
        raise RefusalError("it is marked as UTF-8, but part of it is not. Export it again.")
    return open_delimited(path, encoding, form)


def _open_parquet(path: Path) -> CellGrid:
    headers = pq.read_schema(path).names

    def read() -> Iterator[CellBatch]:
        row = 1
        with pq.ParquetFile(path, pre_buffer=False, buffer_size=1 << 20) as file:
            for batch in file.iter_batches(max(1, BATCH_CELLS // max(1, len(headers)))):
                batch.validate(full=True)
                yield CellBatch(list(map(_as_cells, batch.columns)), np.arange(len(batch)) + row)
                row += len(batch)

    return CellGrid(headers, read, {"file": "Parquet"})


def _as_cells(column: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(column.type):
        return column.cast(pa.timestamp("us", column.type.tz and "UTC"), safe=False)
    try:
        # By way of text, a 32-bit 0.2 stays 0.2 and does not become 0.20000000298.
        return column if pa.types.is_float64(column.type) else column.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return pa.array([None if cell is None else str(cell) for cell in column.to_pylist()], "str")


@contextmanager
def _damage_refused() -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise RefusalError(f"it cannot be opened ({error.strerror}). Check the path.") from None
    except UnicodeError as error:
        message = f"it cannot be decoded ({error}). If it is sound, set encoding."
        raise RefusalError(message) from None
    except DefusedXmlException:
        raise RefusalError("it declares XML entities, which are not read. Export CSV.") from None
    except BaseException as error:
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            raise RefusalError("there is no room on the disk to unpack it. Free some.") from None
        # The workbook library is Rust: its panics are no Exception, and cannot be imported.
        if not isinstance(error, DAMAGE) and type(error).__name__ != "PanicException":
            raise
        detail = "".join(filter(str.isprintable, str(error)))[:160]
        raise RefusalError(
            f"it is damaged, or packed in a way that cannot be read ({detail}). "
            "Download or export it again; if it is an archive, unpack it first."
        ) from None


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


def _is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def _data_members(archive: zipfile.ZipFile, max_bytes: int) -> list[zipfile.ZipInfo]:
    members = [
        member
        for member in archive.infolist()
        if member.filename.lower().endswith(SUFFIXES)
        and not re.search(r"(^|/)(\.[^/]|__MACOSX|~\$|readme|licen[cs]e)", member.filename, re.I)
    ]
    if not members:
        raise RefusalError(f"the archive holds no data file. Pack {', '.join(DATA_SUFFIXES)}.")
    if len(members) > MAX_ARCHIVE_FILES:
        raise RefusalError(f"it holds over {MAX_ARCHIVE_FILES:,} files. Unpack it into a folder.")
    _check_size(sum(member.file_size for member in members), max_bytes)
    return sorted(members, key=lambda member: member.filename)


def _copy(packed: IO[bytes] | BufferedIOBase, plain: Path, max_bytes: int) -> int:
    with plain.open("wb") as file:
        while block := packed.read(1 << 22):
            file.write(block)
            _check_size(file.tell(), max_bytes)
        return file.tell()


def _check_size(size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise RefusalError(
            f"it unpacks to over {MAX_UNPACKED_RATIO} times its size, which is the limit. "
            "If you trust it, unpack it yourself."
        )
