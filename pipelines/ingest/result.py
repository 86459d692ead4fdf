"""The outcome of one `ingest`, and its lines for the terminal and the log."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from pipelines.ingest.scale import RefusedFilesError, WrongScale
from storage.errors import BadInputError
from storage.raw import Load
from storage.runs import detail

FILES_DESCRIBED = 20


@dataclass
class IngestResult:
    """What became of each file that was offered."""

    loads: list[Load] = field(default_factory=list)
    rows_in: int = 0  # of the new files that could be read
    rows_refused: int = 0  # with their whole file
    repeated: list[tuple[Path, Load]] = field(default_factory=list)  # with the load it repeats
    repeats: int = 0  # those, and copies of a new file
    unloaded: list[Path] = field(default_factory=list)
    passed_over: list[Path] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)
    wrong_scale: list[WrongScale] = field(default_factory=list)
    first_quarantined: list[str] = field(default_factory=list)

    def summary(self) -> str:
        """Return the counts of files and rows, as one line."""
        kept = sum(load.rows_kept for load in self.loads)
        quarantined = sum(load.rows_quarantined for load in self.loads)
        parts = [
            f"{self.rows_in:,} rows in, {self.rows_refused:,} refused; "
            f"{len(self.loads)} new files, {kept:,} rows kept, {quarantined:,} quarantined"
        ]
        if others := self.rows_in - self.rows_refused - kept - quarantined:
            parts.append(f"{others:,} repeated or left out")
        if self.refusals:
            parts.append("some files were not loaded")
        if self.repeats:
            parts.append(f"{self.repeats} already loaded")
        if self.unloaded:
            names = ", ".join(path.name for path in self.unloaded[:5])
            parts.append(f"left out, as unloaded (`flexcast load FILE` brings one back): {names}")
        if self.passed_over:
            names = ", ".join(path.name for path in self.passed_over[:5])
            parts.append(f"passed over, as not named after a table: {names}")
        return "; ".join(parts)

    def details(self) -> list[str]:
        """Return lines that say how each file was read, and why rows were quarantined."""
        lines = [load.summary() for load in self.loads[:FILES_DESCRIBED]]
        if more := self.loads[FILES_DESCRIBED:]:
            lines.append(f"and {len(more):,} more files; `flexcast read FILE` describes one")
        return lines + self.first_quarantined[:FILES_DESCRIBED]

    def log_each_file(self) -> None:
        """Say what became of each file, in the task's log."""
        lines = [
            *(f"refused: {refusal}" for refusal in self.refusals),
            *(f"load {load.id}: {load.summary()}" for load in self.loads),
            *self.first_quarantined,
            *(f"the same as load {load.id}: {path.name}" for path, load in self.repeated),
            *(f"passed over: {path.name}" for path in self.passed_over),
        ]
        for line in lines:
            detail.info("%s", line)

    @contextmanager
    def noting_refusal(self) -> Iterator[None]:
        """Record a file's refusal, and go on to the next file."""
        try:
            yield
        except BadInputError as error:
            self.refusals.append(str(error))

    def raise_refusals(self) -> None:
        """Raise BadInputError if any file was refused."""
        if self.refusals:
            raise RefusedFilesError("\n".join(self.refusals), self.wrong_scale)
