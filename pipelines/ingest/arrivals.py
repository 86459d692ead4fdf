"""Tell a file that has been sent again from one that has only stayed in its folder."""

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
    """A file that may be loaded, with the options for it and the SHA-256 of its bytes."""

    source: SourceFile
    form: Form
    digest: str

    def fingerprint(self, uses_file_name: bool) -> str:
        """Return a hash of the bytes, the form, and the file's name if that gave the id."""
        name = self.source.path.name if uses_file_name else ""
        options = self.form.model_dump_json(exclude_defaults=True)
        return f"{self.digest}-{_short_hash(options + name)}"


def file_digest(path: Path) -> str:
    """Return the SHA-256 of a file's bytes, in hexadecimal."""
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
        self._listed_before = json.loads(self._path.read_bytes()) if self._path.exists() else {}
        self._listed_now = defaultdict(list)
        for file in files:
            if folder := file.source.folder:
                self._listed_now[_short_hash(str(folder))].append(_short_hash(file.digest))
        self.unloaded = raw.unloaded
        self._loads = [load for load in raw.loads if not load.takes_back]
        self._last_from = {load.source: load for load in raw.active}
        here = {file.digest for file in files}
        self._last_other = {
            load.table: load.id for load in raw.active if load.digest.split("-")[0] not in here
        }

    def repeated_load(self, file: CandidateFile) -> Load | None:
        """Return the load that a file only repeats, or None if it is to be loaded."""
        path, fingerprints = file.source.path, {file.fingerprint(False), file.fingerprint(True)}
        same = [
            load
            for load in self._loads
            if load.digest.startswith(file.digest) and file.source.table in (None, load.table)
            # Loading its folder with no options must not undo what the user once said of a file.
            if load.digest in fingerprints or (file.form == Form() and load.source == str(path))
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
        if last.digest not in fingerprints:
            raise BadInputError(
                f"{path} was read with options as load {last.id}. To send it again, give the "
                "same options, or --again to read it without them."
            )
        return None

    def save(self) -> None:
        """Record what each folder holds now, for the next command."""
        if (listings := self._listed_before | self._listed_now) != self._listed_before:
            write_text(self._path, json.dumps(listings))

    def _has_arrived(self, file: CandidateFile, *, is_known_here: bool) -> bool:
        if file.source.folder is None:
            return False
        if (folder := _short_hash(str(file.source.folder))) in self._listed_before:
            return _short_hash(file.digest) not in self._listed_before[folder]
        # A new folder of several old files is taken for one that was moved or copied.
        return self._by_hand and len(self._listed_now[folder]) == 1 and not is_known_here


def _short_hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]
