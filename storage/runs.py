"""A run's own folder in the lake, through which its tasks hand over their results."""

import json
import logging
import re
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from storage.errors import BadInputError
from storage.files import atomic_write, read_json, write_text
from storage.marts import Marts
from storage.workspace import Workspace

progress = logging.getLogger("flexcast.progress")
# For lists and links, which go to the Airflow task's log and not to the terminal.
detail = logging.getLogger("flexcast.detail")
# The Airflow task that is running. Its flags go when it is tried again.
current_task: ContextVar[str] = ContextVar("current_task", default="step")


def log_progress(stage: str, line: str, notes: Iterable[str] = ()) -> None:
    """Log one line of progress, and then each note as a warning."""
    progress.info("%-11s %s", stage, line)
    for note in notes:
        progress.warning("%-11s - %s", "", note)


def run_folder(workspace: Workspace, run_id: str) -> Path:
    """Return a run's folder in the lake, having checked that its id is safe in a path."""
    if not re.fullmatch(r"\w[\w-]{0,63}", run_id):
        raise BadInputError(f"{run_id!r} is not a run id: use letters, digits, - and _.")
    return workspace.lake / "runs" / run_id


@dataclass(frozen=True)
class RunFiles:
    """A run's Parquet and JSON files, each named without its suffix."""

    workspace: Workspace
    id: str

    @property
    def folder(self) -> Path:
        return run_folder(self.workspace, self.id)

    def save(self, name: str, frame: pd.DataFrame) -> None:
        with atomic_write(self.folder / f"{name}.parquet") as draft:
            frame.to_parquet(draft, index=False, compression="zstd")

    def load(self, name: str) -> pd.DataFrame:
        return pd.read_parquet(self.folder / f"{name}.parquet")

    def has(self, name: str) -> bool:
        return (self.folder / f"{name}.parquet").exists()

    def save_json(self, name: str, value: Any) -> None:
        write_text(self.folder / f"{name}.json", json.dumps(value, default=str, indent=1))

    def load_json(self, name: str) -> Any:
        """Return the saved value, or None if it was never saved."""
        return read_json(self.folder / f"{name}.json")

    def report(self, stage: str, line: str, notes: Iterable[str] = ()) -> None:
        """Log how a stage went, and save its notes. They are internal, and may name homes."""
        notes = list(notes)
        self.save_json(f"notes/{stage}", notes)
        log_progress(stage, line, notes)

    def flag(self, name: str, text: str) -> None:
        """Warn every reader that the run is degraded. The text must name no home and no path."""
        self.save_json(f"flags/{current_task.get()}@{name}", [text])

    @contextmanager
    def timed(self) -> Iterator[None]:
        """Save how long the current task's block takes, if it succeeds."""
        start = time.monotonic()
        yield
        self.save_json(f"seconds/{current_task.get()}", time.monotonic() - start)

    def step_seconds(self) -> dict[str, float]:
        """Return the time of each step that has ended, summed over its shards."""
        seconds = defaultdict[str, float](float)
        for path in self.folder.glob("seconds/[!.]*.json"):
            seconds[path.stem.partition("-")[0]] += json.loads(path.read_bytes())
        return dict(seconds)

    def notes(self) -> list[str]:
        """Return the distinct notes of every stage, oldest first."""
        return self._texts("notes")

    def flags(self) -> list[str]:
        """Return the distinct warnings that the run is degraded, oldest first."""
        return self._texts("flags")

    def _texts(self, kind: str) -> list[str]:
        paths = sorted(self.folder.glob(f"{kind}/[!.]*.json"), key=lambda p: p.stat().st_mtime)
        return list(dict.fromkeys(text for path in paths for text in json.loads(path.read_bytes())))


@dataclass(frozen=True)
class Run(RunFiles):
    """A run whose delivery day and version of the marts have been fixed."""

    day: date
    marts: Marts

    @classmethod
    def begin(cls, workspace: Workspace, run_id: str, day: date, marts: Marts) -> "Run":
        """Fix the run's day and marts, and save them for its later tasks to `open`."""
        run = cls(workspace, run_id, day, marts)
        run.save_json("run", {"day": day, "marts": marts.version.number})
        return run

    @classmethod
    def open(cls, workspace: Workspace, run_id: str) -> "Run":
        saved = RunFiles(workspace, run_id).load_json("run")
        with suppress(FileNotFoundError):
            if saved:
                marts = Marts.open(workspace, saved["marts"])
                return cls(workspace, run_id, date.fromisoformat(saved["day"]), marts)
        raise BadInputError(f"The files of run {run_id} have been pruned. Start a new run.")
