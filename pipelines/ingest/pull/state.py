"""How far each source has been pulled, and how its last pull went."""

from datetime import date, datetime
from pathlib import Path

from pydantic import BaseModel, ValidationError

from storage.files import write_text
from storage.workspace import Workspace


class PullState(BaseModel):
    """A source's progress. `reached` is the last day that each feed has given, by its digest."""

    reached: dict[str, date] = {}
    succeeded_at: datetime | None = None
    notes: list[str] = []

    @classmethod
    def of(cls, workspace: Workspace, source: str) -> "PullState":
        """Return the source's saved state, or an empty one."""
        try:
            return cls.model_validate_json(_path(workspace, source).read_bytes())
        except (FileNotFoundError, ValidationError):
            return cls()  # all is pulled again, and only what differs is loaded

    def save(self, workspace: Workspace, source: str) -> None:
        write_text(_path(workspace, source), self.model_dump_json(indent=1))


def _path(workspace: Workspace, source: str) -> Path:
    return workspace.lake / "pulls" / f"{source}.json"
