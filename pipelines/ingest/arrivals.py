"""Find the files to load, and tell a file that was re-sent from one left in its folder."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from pipelines.ingest.read import SUFFIXES, Form
from storage.errors import BadInputError
from storage.files import read_json, write_text
from storage.raw import Load, RawLake
from storage.seals import digest_of, short_digest
from storage.tables import TABLES
from storage.workspace import Workspace

LISTINGS = "folders.json"
SIMULATED_MARKER = "SIMULATED.txt"
# These are passed to the reader, which refuses them, so that none is skipped silently.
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


@dataclass(frozen=True)
class CandidateFile:
    """A file that may be loaded, with the options for it and the SHA-256 of its bytes."""

    source: SourceFile
    form: Form
    digest: str

    @classmethod
    def of(cls, source: SourceFile, form: Form) -> Self:
        try:
            return cls(source, form, digest_of(source.path))
        except OSError as error:
            raise BadInputError(f"{source.path} cannot be opened: {error.strerror}.") from None

    def fingerprint(self, uses_file_name: bool) -> str:
        """Return a hash of the bytes, the form, and the file's name if that gave the id."""
        name = self.source.path.name if uses_file_name else ""
        options = self.form.model_dump_json(exclude_defaults=True, exclude={"check_scale"})
        return f"{self.digest}-{short_digest(options + name)}"


class Arrivals:
    """Decides which of a command's files are new, from earlier loads and folder listings."""

    def __init__(
        self, workspace: Workspace, raw: RawLake, files: list[CandidateFile], *, by_hand: bool
    ) -> None:
        self._path, self._by_hand = workspace.shared / LISTINGS, by_hand
        self._listed_before = read_json(self._path, {})
        self._listed_now = defaultdict(list)
        for file in files:
            if folder := file.source.folder:
                self._listed_now[short_digest(str(folder))].append(short_digest(file.digest))
        self.unloaded = raw.unloaded
        # The files that were reverted to an earlier content, each with the load of that content.
        self.put_back: dict[Path, Load] = {}
        self._loads = [load for load in raw.loads if not load.takes_back]
        self._last_from = {load.source: load for load in raw.active}
        here = {file.digest for file in files}
        self._last_other = {
            load.table: load.id for load in raw.active if load.digest.split("-")[0] not in here
        }

    def repeated_load(self, file: CandidateFile) -> Load | None:
        """Return the earlier load of which a file is a duplicate, or None if it must be loaded."""
        path, fingerprints = file.source.path, {file.fingerprint(False), file.fingerprint(True)}
        has_no_options = file.form.model_copy(update={"check_scale": None}) == Form()
        same = [
            load
            for load in self._loads
            if load.digest.startswith(file.digest) and file.source.table in (None, load.table)
            # Loading its folder with no options must not undo the options given for a file before.
            if load.digest in fingerprints or (has_no_options and load.source == str(path))
        ]
        if not same:
            return None
        last, is_named = same[-1], self._by_hand and file.source.folder is None
        if last.id in self.unloaded:
            return None if is_named else last
        if (from_here := self._last_from_here(file, last)) and from_here not in same:
            if not is_named:
                self.put_back[path] = same[0]
            return None
        if last.id > self._last_other.get(last.table, 0):
            return last
        if not is_named and not self._has_arrived(file):
            return last
        if last.digest not in fingerprints:
            raise BadInputError(
                f"{path} was read with options as load {last.id}. To send it again, give the "
                "same options, or --again to read it without them."
            )
        return None

    def save(self, *, has_refusals: bool) -> None:
        """Record what each folder holds now, for the next command.

        After a refusal the earlier listing is kept too, so that a restored file is not new.
        """
        listings = self._listed_before | {
            folder: sorted({*files, *(self._listed_before.get(folder, []) if has_refusals else [])})
            for folder, files in self._listed_now.items()
        }
        if listings != self._listed_before:
            write_text(self._path, json.dumps(listings))

    def _last_from_here(self, file: CandidateFile, earlier: Load) -> Load | None:
        """Return the last load from a file's path, or from its old path if its folder has moved."""
        path, old_path = file.source.path, Path(earlier.source)
        has_moved = old_path.name == path.name and not old_path.exists()
        return self._last_from.get(str(path)) or (
            self._last_from.get(earlier.source) if has_moved else None
        )

    def _has_arrived(self, file: CandidateFile) -> bool:
        if file.source.folder is None:
            return False
        if (folder := short_digest(str(file.source.folder))) in self._listed_before:
            return short_digest(file.digest) not in self._listed_before[folder]
        # A new folder of several old files is taken for one that was moved or copied.
        is_known_here = str(file.source.path) in self._last_from
        return self._by_hand and len(self._listed_now[folder]) == 1 and not is_known_here
