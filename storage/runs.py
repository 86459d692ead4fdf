"""A run's own folder in the lake, through which its tasks hand over their results."""

import json
import logging
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from storage.errors import BadInputError
from storage.files import write_text, written_whole
from storage.marts import Marts
from storage.workspace import Workspace

progress = logging.getLogger("flexcast.progress")


def say(stage: str, line: str, notes: Iterable[str] = ()) -> None:
    """One line of progress, and anything that a reader of the results should know."""
    progress.info("%-11s %s", stage, line)
    for note in notes:
        progress.warning("%-11s - %s", "", note)


def run_folder(workspace: Workspace, run_id: str) -> Path:
    if not re.fullmatch(r"\w[\w-]{0,63}", run_id):
        raise BadInputError(f"{run_id!r} is not a run id: use letters, digits, - and _.")
    return workspace.lake / "runs" / run_id


@dataclass(frozen=True)
class Run:
    workspace: Workspace
    id: str
    day: date
    marts: Marts

    @classmethod
    def begin(cls, workspace: Workspace, run_id: str, day: date, marts: Marts) -> "Run":
        run = cls(workspace, run_id, day, marts)
        run.save_json("run", {"day": day, "marts": marts.version.number})
        return run

    @classmethod
    def open(cls, workspace: Workspace, run_id: str) -> "Run":
        saved = json.loads((run_folder(workspace, run_id) / "run.json").read_bytes())
        marts = Marts.open(workspace, saved["marts"])
        return cls(workspace, run_id, date.fromisoformat(saved["day"]), marts)

    @property
    def folder(self) -> Path:
        return run_folder(self.workspace, self.id)

    def save(self, name: str, frame: pd.DataFrame) -> None:
        with written_whole(self.folder / f"{name}.parquet") as draft:
            frame.to_parquet(draft, index=False, compression="zstd")

    def load(self, name: str) -> pd.DataFrame:
        return pd.read_parquet(self.folder / f"{name}.parquet")

    def has(self, name: str) -> bool:
        return (self.folder / f"{name}.parquet").exists()

    def save_json(self, name: str, value: Any) -> None:
        write_text(self.folder / f"{name}.json", json.dumps(value, default=str, indent=1))

    def load_json(self, name: str) -> Any:
        return json.loads((self.folder / f"{name}.json").read_bytes())

    def report(self, stage: str, line: str, notes: Iterable[str] = ()) -> None:
        """Say how a stage went. Its notes are published with the run."""
        notes = list(notes)
        self.save_json(f"notes/{stage}", notes)
        say(stage, line, notes)

    def notes(self) -> list[str]:
        paths = sorted(self.folder.glob("notes/[!.]*.json"), key=lambda path: path.stat().st_mtime)
        return [note for path in paths for note in json.loads(path.read_bytes())]
