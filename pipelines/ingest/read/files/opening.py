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
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO
from xml.etree.ElementTree import ParseError

import pyarrow as pa
from defusedxml import DefusedXmlException
from python_calamine import CalamineError

from pipelines.ingest.read.files.delimited import open_delimited
from pipelines.ingest.read.files.green_button import open_green_button
from pipelines.ingest.read.files.grid import CellBatch, CellGrid
from pipelines.ingest.read.files.parquet import open_parquet
from pipelines.ingest.read.files.records import open_json
from pipelines.ingest.read.files.text import encoding_of, utf8_blocks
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
GZIP, ZIP, PARQUET, OLD_EXCEL = b"\x1f\x8b", b"PK", b"PAR1", b"\xd0\xcf\x11\xe0"
# What the libraries raise on damaged bytes. Zip's encryption and methods give RuntimeError.
DAMAGE = (
    *(OSError, EOFError, UnicodeError, LookupError, OverflowError, RuntimeError, ValueError),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile, csv.Error, ParseError),
    *(pa.ArrowException, CalamineError),
)


def bare_name(name: str) -> str:
    """`2024.01.csv.gz` is `2024.01`."""
    path = PurePosixPath(name)
    while path.suffix.lower() in SUFFIXES:
        path = PurePosixPath(path.stem)
    return path.name


def unpacked(path: Path, scratch: Path) -> Iterator[tuple[str, Path]]:
    """The file itself, or each data file in it, with its name there. One is on disk at a time."""
    with _damage_refused():
        room = max(FREE_UNPACKED_BYTES, MAX_UNPACKED_RATIO * path.stat().st_size)
        plain = scratch / "unpacked"
        if _first_bytes(path).startswith(GZIP):
            with gzip.open(path) as packed:
                _copy(packed, plain, room)
            yield "", plain
        elif _is_zip(path) and not _is_workbook(path):
            with zipfile.ZipFile(path) as archive:
                for member in _data_members(archive, room):
                    with archive.open(member) as file:
                        is_gzip = member.filename.lower().endswith(".gz")
                        room -= _copy(gzip.open(file) if is_gzip else file, plain, room)  # noqa: SIM115
                    yield member.filename, plain
        else:
            yield "", path


def open_grid(path: Path, name: str, form: Form) -> CellGrid:
    with _damage_refused():
        grid = _open(path, name, form)
    read = grid.read

    def read_or_refuse() -> Iterator[CellBatch]:
        with _damage_refused():
            yield from read()

    grid.read = read_or_refuse
    return grid


def _open(path: Path, name: str, form: Form) -> CellGrid:
    first = _first_bytes(path)
    if first.startswith(PARQUET):
        return open_parquet(path)
    if _is_zip(path) and _is_workbook(path):
        return open_workbook(path, form)
    if first.startswith(GZIP) or _is_zip(path):
        raise RefusalError("it is an archive inside an archive. Unpack the outer one.")
    if first.startswith(OLD_EXCEL):
        raise RefusalError("it is an old or password-protected workbook. Save it as xlsx or CSV.")
    encoding = form.encoding or encoding_of(path)
    text = next(utf8_blocks(path, encoding), b"").lstrip()
    if re.match(rb"<[?!a-zA-Z]", text):
        return open_green_button(path, name)
    if re.match(rb'\{|\[\s*([\[{\]"]|$)', text):
        return open_json(path, encoding, form)
    if re.match(rb'(```|//|/\*|#).*\s+(\[\s*)?\{\s*"', text):
        raise RefusalError("a comment or a code fence stands before the JSON. Remove it.", 1)
    return open_delimited(path, encoding, form)


@contextmanager
def _damage_refused() -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise RefusalError(f"it cannot be opened ({error.strerror}). Check the path.") from None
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


def _is_zip(path: Path) -> bool:
    return _first_bytes(path) in (ZIP + b"\3\4", ZIP + b"\5\6")


def _is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def _data_members(archive: zipfile.ZipFile, room: int) -> list[zipfile.ZipInfo]:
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
    _check_room(sum(member.file_size for member in members), room)
    return sorted(members, key=lambda member: member.filename)


def _copy(packed: IO[bytes] | BufferedIOBase, plain: Path, room: int) -> int:
    with plain.open("wb") as file:
        while block := packed.read(1 << 22):
            file.write(block)
            _check_room(file.tell(), room)
        return file.tell()


def _check_room(size: int, room: int) -> None:
    if size > room:
        raise RefusalError(
            f"it unpacks to over {MAX_UNPACKED_RATIO} times its size, which is the limit. "
            "If you trust it, unpack it yourself."
        )
