"""Tell a file that is sent from one that merely lies where it lay."""

import hashlib
import json
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from pipelines.ingest.read import Form
from pipelines.ingest.sources import SourceFile
from storage.errors import BadInputError
from storage.files import write_text
from storage.raw import Load, RawLake
from storage.workspace import Workspace

LISTINGS = "folders.json"


@dataclass(frozen=True)
class CandidateFile:
    source: SourceFile
    form: Form
    digest: str

    def mark(self, uses_file_name: bool) -> str:
        """The bytes, then how they were read: the form, and the file's name if it gave the id."""
        name = self.source.path.name if uses_file_name else ""
        return f"{self.digest}-{_short(self.form.model_dump_json(exclude_defaults=True) + name)}"


def digest_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise BadInputError(f"{path} cannot be opened: {error.strerror}.") from None


class Arrivals:
    """The files of one command, beside the loads so far and what each folder last held."""

    def __init__(
        self, workspace: Workspace, raw: RawLake, files: list[CandidateFile], *, by_hand: bool
    ) -> None:
        self._path, self._by_hand = workspace.home / LISTINGS, by_hand
        self._held = json.loads(self._path.read_bytes()) if self._path.exists() else {}
        self._holds = defaultdict(list)
        for file in files:
            if file.source.folder:
                self._holds[_short(str(file.source.folder))].append(_short(file.digest))
        self.unloaded = raw.unloaded
        self._loads = [load for load in raw.loads if not load.takes_back]
        self._last_from = {load.source: load for load in raw.active}
        here = {file.digest for file in files}
        self._last_other = {
            load.table: load.id for load in raw.active if load.digest.split("-")[0] not in here
        }

    def repeated(self, file: CandidateFile) -> Load | None:
        """The load that a file only repeats, or None if it is to be loaded."""
        path, marks = file.source.path, {file.mark(False), file.mark(True)}
        same = [
            load
            for load in self._loads
            if load.digest.startswith(file.digest) and file.source.table in (None, load.table)
            # Loading its folder with no options must not undo what the user once said of a file.
            if load.digest in marks or (file.form == Form() and load.source == str(path))
        ]
        if not same:
            return None
        last, is_named = same[-1], self._by_hand and file.source.folder is None
        if last.id in self.unloaded:
            return None if is_named else last
        if (from_here := self._last_from.get(str(path))) and from_here not in same:
            return None  # it has been put back as it once was
        if last.id > self._last_other.get(last.table, 0):
            return last
        if not is_named and not self._has_arrived(file, is_known_here=from_here is not None):
            return last
        if last.digest not in marks:
            raise BadInputError(
                f"{path} was read with options as load {last.id}. To send it again, give the "
                "same options, or --again to read it without them."
            )
        return None

    def remember(self) -> None:
        if (held := self._held | self._holds) != self._held:
            write_text(self._path, json.dumps(held))

    def _has_arrived(self, file: CandidateFile, *, is_known_here: bool) -> bool:
        if file.source.folder is None:
            return False
        if (folder := _short(str(file.source.folder))) in self._held:
            return _short(file.digest) not in self._held[folder]
        # A new folder of several old files is taken for one that was moved or copied.
        return self._by_hand and len(self._holds[folder]) == 1 and not is_known_here


def _short(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]
