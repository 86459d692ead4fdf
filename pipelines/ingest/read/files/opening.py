"""Detect a file's format from its first bytes, and unpack archives."""

import csv
import errno
import gzip
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from io import BufferedIOBase
from lzma import LZMAError
from pathlib import Path
from typing import IO, Any
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile, ZipFile

import chardet
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from defusedxml import DefusedXmlException
from pyarrow import ArrowException
from python_calamine import CalamineError

from pipelines.ingest.read.cells import BATCH_CELLS, CellBatch, CellGrid
from pipelines.ingest.read.files.delimited import open_delimited
from pipelines.ingest.read.files.heading import sections
from pipelines.ingest.read.files.records import open_json
from pipelines.ingest.read.files.standards import open_green_button, open_nem12
from pipelines.ingest.read.files.workbook import open_workbook
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import RefusalError, check_width

MAX_ARCHIVE_FILES = 10_000
# An archive may always unpack to the first size; past it, to this many times its own size.
FREE_UNPACKED_BYTES, MAX_UNPACKED_RATIO = 256 << 20, 200
ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
SAMPLE_BYTES = 1 << 25
DATA_SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", ".xlsx", ".json", ".jsonl", ".ndjson", ".xml")
SUFFIXES = (*DATA_SUFFIXES, ".xlsm", ".gz", ".zip")
ZIP = (b"PK\3\4", b"PK\5\6")
GZIP, PARQUET, OLD_EXCEL = b"\x1f\x8b", b"PAR1", b"\xd0\xcf\x11\xe0"
# What the libraries raise on damaged bytes. Zip's encryption and methods give RuntimeError.
BUILT_IN_ERRORS = (OSError, EOFError, LookupError, OverflowError, RuntimeError, ValueError)
PARSE_ERRORS = (zlib.error, LZMAError, BadZipFile, csv.Error, ParseError, ArrowException)
CORRUPT = (*BUILT_IN_ERRORS, *PARSE_ERRORS, CalamineError)


def bare_name(name: str) -> str:
    """Return a file's name without its endings: `2024.01.csv.gz` gives `2024.01`."""
    return re.sub(rf"(?i)(?<=.)({'|'.join(map(re.escape, SUFFIXES))})+$", "", Path(name).name)


def unpacked(path: Path, scratch: Path) -> Iterator[tuple[str, Path]]:
    """Return the file itself, or each data file in it with its name there, one at a time."""
    return _refusing(partial(_unpacked, path, scratch / "unpacked"))


def _unpacked(path: Path, plain: Path) -> Iterator[tuple[str, Path]]:
    max_bytes = max(FREE_UNPACKED_BYTES, MAX_UNPACKED_RATIO * path.stat().st_size)
    if _first_bytes(path).startswith(GZIP):
        _copy(gzip.GzipFile(path), plain, max_bytes)
        yield "", plain
    elif _first_bytes(path) in ZIP and not _is_workbook(path):
        with ZipFile(path) as archive:
            for name in _data_members(archive):
                file, is_gzip = archive.open(name), name.lower().endswith(".gz")
                packed = gzip.GzipFile(fileobj=file) if is_gzip else file
                max_bytes -= _copy(packed, plain, max_bytes)
                yield name, plain
    else:
        yield "", path


def open_tables(path: Path, name: str, form: Form) -> Iterator[CellGrid]:
    """Return each table in a file of any kind. `name` is the file's, without its ending."""
    for grid in _refusing(partial(_open, path, name, form)):
        yield replace(grid, read=partial(_refusing, grid.read))


def _open(path: Path, name: str, form: Form) -> Iterable[CellGrid]:
    first = _first_bytes(path)
    if first == PARQUET:
        return [_open_parquet(path)]
    if first in ZIP and _is_workbook(path):
        return open_workbook(path, form)
    if first.startswith((GZIP, *ZIP)):
        raise RefusalError("it is an archive inside an archive. Unpack the outer one.")
    if first == OLD_EXCEL:
        raise RefusalError("it is an old or password-protected workbook. Save it as xlsx or CSV.")
    sample = _first_bytes(path, SAMPLE_BYTES)
    found = chardet.detect(sample, max_bytes=SAMPLE_BYTES, include_encodings=ENCODINGS)
    if not (encoding := form.encoding or found["encoding"]):
        raise RefusalError("it is not text in a usual encoding. If it is sound, set encoding.")
    with path.open(encoding=encoding) as file:
        head = file.read(1 << 16).lstrip("\ufeff \t\n")
    if re.match(r"<[?!a-zA-Z]", head):
        return [open_green_button(path, name)]
    if re.match(r'\{|\[\s*([\[{\]"]|$)', head):
        return [open_json(path, encoding, form)]
    if re.match(r'(```|//|/\*|#).*\s+(\[\s*)?\{\s*"', head):
        raise RefusalError("a comment or a code fence stands before the JSON. Remove it.", 1)
    if nem12 := re.search(r'(?m)^"?200"? ?([,;\t|]).*\s+"?300"? ?\1 ?"?\d{8}\b', head):
        return [open_nem12(path, encoding, nem12[1])]
    return sections(partial(open_delimited, path, encoding), form, "")


def _open_parquet(path: Path) -> CellGrid:
    check_width(len(headers := pq.read_schema(path).names))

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


def _refusing(read: Callable[[], Iterable[Any]]) -> Iterator[Any]:
    """Yield what `read` yields, and raise the libraries' errors as `RefusalError`."""
    try:
        yield from read()
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise RefusalError(f"it cannot be opened ({error.strerror}). Check the path.") from None
    except UnicodeError as error:
        raise RefusalError(f"it cannot be decoded ({error}). Set encoding.") from None
    except RecursionError:
        raise RefusalError("it is nested too deep. Export a flat list of records.") from None
    except DefusedXmlException:
        raise RefusalError("it declares XML entities, which are not read. Export CSV.") from None
    except BaseException as error:
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            raise RefusalError("there is no room on the disk to unpack it. Free some.") from None
        # The workbook library is Rust: its panics are no Exception, and cannot be imported.
        if not isinstance(error, CORRUPT) and type(error).__name__ != "PanicException":
            raise
        detail = "".join(filter(str.isprintable, str(error)))[:160]
        remedy = "Download or export it again; if it is an archive, unpack it first."
        raise RefusalError(f"it is damaged, or cannot be unpacked ({detail}). {remedy}") from None


def _first_bytes(path: Path, count: int = 4) -> bytes:
    with path.open("rb") as file:
        return file.read(count)


def _is_workbook(path: Path) -> bool:
    with ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def _data_members(archive: ZipFile) -> list[str]:
    hidden = re.compile(r"(^|/)(\.[^/]|__MACOSX|~\$|readme|licen[cs]e)", re.IGNORECASE)
    names = [n for n in archive.namelist() if n.lower().endswith(SUFFIXES) and not hidden.search(n)]
    if not names:
        raise RefusalError(f"the archive holds no data file. Pack {', '.join(DATA_SUFFIXES)}.")
    if len(names) > MAX_ARCHIVE_FILES:
        raise RefusalError(f"it holds over {MAX_ARCHIVE_FILES:,} files. Unpack it into a folder.")
    return sorted(names)


def _copy(packed: IO[bytes] | BufferedIOBase, plain: Path, max_bytes: int) -> int:
    with plain.open("wb") as file, packed:
        while block := packed.read(1 << 22):
            if file.write(block) and file.tell() > max_bytes:
                ratio = f"{MAX_UNPACKED_RATIO} times its size"
                raise RefusalError(f"it unpacks to over {ratio}. If you trust it, unpack it.")
        return file.tell()
