"""Fetch one provider's publication for a day through its API."""

import os
import ssl
from dataclasses import dataclass
from datetime import date
from typing import Any

import httpx
import pandas as pd

from features.groups import GROUP_EVENT_COLUMNS
from pipelines.forecast.places import COUNTS
from pipelines.forecast.shared_history import DAY_COLUMNS
from storage.settings.operations import ProviderSettings
from storage.workspace import Workspace

TIMEOUT_SECONDS, MAX_PAGES = 60, 200
CELL = ["gsp_group", "asset_class"]
ROUTES = {
    "assets": [*CELL, *COUNTS, "power_kw"],
    "demand": [*CELL, "ts", "kwh"],
    "history": DAY_COLUMNS,
    "history/events": GROUP_EVENT_COLUMNS,
}
TEXTS, TIMES = {*CELL, "event_id", "direction"}, {"ts", "start", "end"}


class ProviderError(Exception):
    """A provider cannot be used. The message completes a sentence that starts with its name."""


@dataclass(frozen=True)
class ProviderPublication:
    """A provider's rows from each of `ROUTES`, and the run that they all come from."""

    tables: dict[str, pd.DataFrame]
    run: dict[str, Any]


def fetch(workspace: Workspace, provider: ProviderSettings, day: date) -> ProviderPublication:
    """Return the provider's publication, or raise if it is down, stale or changes meanwhile."""
    if not (key := os.environ.get(provider.key_variable, "").strip()):
        raise ProviderError("has no key: set the variable that its key_variable names")
    runs: list[dict[str, Any]] = []
    try:
        ca_file = provider.ca_file and workspace.home / provider.ca_file
        with httpx.Client(
            base_url=str(provider.url),
            headers={"Authorization": f"Bearer {key}"},
            timeout=TIMEOUT_SECONDS,
            transport=httpx.HTTPTransport(
                verify=ssl.create_default_context(cafile=ca_file), retries=2
            ),
        ) as client:
            tables = {route: _pages(client, route, day, runs) for route in ROUTES}
        if len({run["run_id"] for run in runs}) > 1:
            raise ProviderError("published again while it was being read")
        if runs[0]["date"] != str(day) or runs[0]["stale_reason"] in ("failed", "overdue"):
            raise ProviderError(f"is stale: its latest run for {day} did not publish")
    except httpx.HTTPStatusError as error:
        status, refused = error.response.status_code, "refused our key"
        causes = {401: refused, 403: refused, 404: f"is stale: it has nothing for {day}"}
        raise ProviderError(causes.get(status, f"answered HTTP {status}")) from None
    except (httpx.HTTPError, OSError) as error:
        raise ProviderError(f"is down ({type(error).__name__})") from None
    except (KeyError, TypeError, ValueError):
        raise ProviderError("did not answer as flexcast does") from None
    if tables["demand"].empty:
        raise ProviderError("shows no demand: it has no readings, or too few homes")
    if set(tables["demand"]["ts"]) != set(workspace.calendar.period_starts(day)):
        raise ProviderError("has another time zone")
    return ProviderPublication(tables, runs[0])


def _pages(client: httpx.Client, route: str, day: date, runs: list[dict[str, Any]]) -> pd.DataFrame:
    """Return every row of a route, and add the run of each page to `runs`."""
    params, records = {"date": str(day), "limit": "50000"}, []
    for _ in range(MAX_PAGES):
        page = client.get(f"v1/{route}", params=params).raise_for_status().json()
        records += [[row[name] for name in ROUTES[route]] for row in page["data"]]
        runs.append(page["run"])
        if not page["next"]:
            rows = pd.DataFrame(records, columns=ROUTES[route])
            return pd.DataFrame({name: _typed(name, rows[name]) for name in ROUTES[route]})
        # Only its cursor is taken, so that our key goes to no other address.
        params["cursor"] = httpx.URL(page["next"]).params["cursor"]
    raise ProviderError(f"sent more than {MAX_PAGES} pages")


def _typed(name: str, column: pd.Series) -> pd.Series:
    if name in TIMES:
        return pd.to_datetime(column, utc=True, format="ISO8601").dt.as_unit("us")
    return column.astype("str" if name in TEXTS else float)
