"""Find the files in a portfolio folder, and the table that each one holds."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from pipelines.ingest.read import SUFFIXES
from storage.errors import BadInputError
from storage.tables import TABLES

SIMULATED_MARKER = "SIMULATED.txt"
# These reach the reader only to be refused, so that no table goes missing without a word.
UNREADABLE = (".xls", ".xlsb", ".ods", ".numbers", ".7z", ".rar", ".tar", ".bz2", ".xz", ".zst")
NOT_DATA = re.compile(r"\.|~\$|__MACOSX|(readme|licen[cs]e)\b", re.IGNORECASE)


@dataclass(frozen=True)
class SourceFile:
    """A file to load, and its table."""

    path: Path
    table: str | None  # None leaves it to the reader
    folder: Path | None = None  # the one that was given, unless the file itself was named

    @property
    def is_simulated(self) -> bool:
        return any((folder / SIMULATED_MARKER).exists() for folder in self.path.parents[:2])


def find_sources(
    paths: Iterable[Path], table: str | None = None
) -> tuple[list[SourceFile], list[Path]]:
    """Return the files to load, in loading order, and the data files that were passed over."""
    sources: list[SourceFile] = []
    passed_over: list[Path] = []
    for path in (path.resolve() for path in paths):
        if not path.exists():
            raise BadInputError(f"{path} does not exist.")
        if path.is_file():
            its_table = table or _table_by_name(path) or _table_by_name(path.parent)
            sources.append(SourceFile(path, its_table))
        elif only_table := table or _table_by_name(path):
            sources += [SourceFile(file, only_table, path) for file in _files_under(path)]
        else:
            found, others = _portfolio(path)
            sources += found
            passed_over += others
    order = list(TABLES)
    return sorted(sources, key=lambda source: order.index(source.table or "readings")), passed_over


def _portfolio(folder: Path) -> tuple[list[SourceFile], list[Path]]:
    entries = [entry for entry in sorted(folder.iterdir()) if not NOT_DATA.match(entry.name)]
    sources = [
        SourceFile(file, table, folder)
        for entry in entries
        if (table := _table_by_name(entry))
        for file in (_files_under(entry) if entry.is_dir() else [entry])
    ]
    others = [
        entry
        for entry in entries
        if _is_data(entry) and not _table_by_name(entry) and entry.name != SIMULATED_MARKER
    ]
    if sources:
        return sources, others
    if others:
        return [SourceFile(file, None, folder) for file in others], []
    raise BadInputError(
        f"{folder} holds no data. Name each file or folder after its table, "
        "such as readings.csv, units.xlsx or events/."
    )


def _table_by_name(path: Path) -> str | None:
    name = path.name.lower().partition(".")[0]
    return name if name in TABLES and (path.is_dir() or _is_data(path)) else None


def _files_under(folder: Path) -> list[Path]:
    return [
        path
        for path in sorted(folder.rglob("*"))
        if _is_data(path) and not any(map(NOT_DATA.match, path.relative_to(folder).parts))
    ]


def _is_data(path: Path) -> bool:
    return path.is_file() and path.name.lower().endswith((*SUFFIXES, *UNREADABLE))
