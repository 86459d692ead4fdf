"""The interface between a service's module and the loop that pulls from it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Any

import httpx
import pandas as pd

from pipelines.ingest.pull.secrets import Secrets
from pipelines.ingest.pull.web import WebService
from storage.seals import short_digest
from storage.workspace import Workspace

ALL_AT_ONCE = 100 * 365


@dataclass(frozen=True)
class ExportFile:
    """A file for the reader, with the name of its form and any settings that override it."""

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

    @property
    def digest(self) -> str:
        """The feed's key in `PullState.reached`. It hides the identity, which may name a meter."""
        return short_digest(self.identity)


@dataclass(frozen=True)
class PullContext:
    """What the feeds of one pull share. Its `notes` go into the run's notes."""

    workspace: Workspace
    scratch: Path
    client: httpx.Client
    secrets: Secrets
    now: datetime
    notes: list[str] = field(default_factory=list)

    def service(self, url: str) -> WebService:
        """Return a client for the web service at this address."""
        return WebService(self.client, url, self.workspace.settings.pull, self.secrets)


def utc_index(times: list[Any]) -> pd.DatetimeIndex:
    """Return the times as a UTC index, in microseconds."""
    return pd.to_datetime(times, utc=True).as_unit("us")


def utc_midnight(day: date) -> pd.Timestamp:
    """Return the start of a UTC day."""
    return pd.Timestamp(day, tz="UTC")


def iso_8601(instant: pd.Timestamp) -> str:
    """Return a UTC time as ISO 8601 text, for a query string."""
    return f"{instant:%Y-%m-%dT%H:%M:%SZ}"
