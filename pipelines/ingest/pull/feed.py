"""What a service gives to the loop that pulls from it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Any

import httpx
import pandas as pd

from pipelines.ingest.pull.secrets import Secrets
from pipelines.ingest.pull.web import WebService
from storage.workspace import Workspace

ALL_AT_ONCE = 100 * 365


@dataclass(frozen=True)
class ExportFile:
    """A file that the reader has yet to make sense of, and what to tell it."""

    path: Path
    form: str | None
    overrides: dict[str, str]


@dataclass(frozen=True)
class Feed:
    """One series of a service. `fetch` gives its rows from a first day to a last, both included.

    `identity` holds the settings that say which series it is: if they change, it starts afresh.
    """

    label: str
    identity: str
    table: str
    fetch: Callable[[date, date], pd.DataFrame | ExportFile]
    days_at_a_time: int = ALL_AT_ONCE
    days_ahead: int = 0
    earliest: date = date.min


@dataclass(frozen=True)
class PullContext:
    """What the feeds of one pull share. `notes` is for anything a reader of the run should know."""

    workspace: Workspace
    scratch: Path
    client: httpx.Client
    secrets: Secrets
    now: datetime
    notes: list[str] = field(default_factory=list)

    def service(self, url: str) -> WebService:
        return WebService(self.client, url, self.workspace.settings.pull, self.secrets)


def instants(times: list[Any]) -> pd.DatetimeIndex:
    return pd.to_datetime(times, utc=True).as_unit("us")


def midnight(day: date) -> pd.Timestamp:
    return pd.Timestamp(day, tz="UTC")


def as_parameter(instant: pd.Timestamp) -> str:
    return f"{instant:%Y-%m-%dT%H:%M:%SZ}"
