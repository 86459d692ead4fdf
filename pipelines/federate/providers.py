"""One provider's publication for a day, fetched whole."""

import os
import ssl
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import httpx
import pandas as pd

from features.groups import GROUP_EVENT_COLUMNS
from pipelines.forecast.places import COUNTS
from pipelines.forecast.shared_history import DAY_COLUMNS
from storage.settings.operations import ProviderSettings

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
    """Says what is wrong with the provider, after its name."""


@dataclass(frozen=True)
class ProviderPublication:
    tables: dict[str, pd.DataFrame]
    run: dict[str, Any]


def fetch(provider: ProviderSettings, day: date, home: Path) -> ProviderPublication:
    if not (key := os.environ.get(provider.key_variable, "").strip()):
        raise ProviderError("has no key: set the variable that its key_variable names")
    runs: list[dict[str, Any]] = []
    try:
        trusted = ssl.create_default_context(cafile=provider.ca_file and home / provider.ca_file)
        with httpx.Client(
            base_url=str(provider.url),
            headers={"Authorization": f"Bearer {key}"},
            timeout=TIMEOUT_SECONDS,
            transport=httpx.HTTPTransport(verify=trusted, retries=2),
        ) as client:
            tables = {route: _table(client, route, day, runs) for route in ROUTES}
        if len({run["run_id"] for run in runs}) > 1:
            raise ProviderError("published again while it was being read")
        if runs[0]["date"] != str(day) or runs[0]["stale_reason"] in ("failed", "overdue"):
            raise ProviderError(f"is stale: its latest run for {day} did not publish")
    except httpx.HTTPStatusError as error:
        causes = {
            401: "refused our key",
            403: "refused our key",
            404: f"is stale: it has nothing for {day}",
        }
        status = error.response.status_code
        raise ProviderError(causes.get(status, f"answered HTTP {status}")) from None
    except (httpx.HTTPError, OSError) as error:
        raise ProviderError(f"is down ({type(error).__name__})") from None
    except (KeyError, TypeError, ValueError):
        raise ProviderError("did not answer as flexcast does") from None
    if tables["demand"].empty:
        raise ProviderError("shows no demand: it has no readings, or too few homes")
    return ProviderPublication(tables, runs[0])


def _table(client: httpx.Client, route: str, day: date, runs: list[dict[str, Any]]) -> pd.DataFrame:
    asked, records = {"date": str(day), "limit": "50000"}, []
    for _ in range(MAX_PAGES):
        page = client.get(f"v1/{route}", params=asked).raise_for_status().json()
        records += [[row[name] for name in ROUTES[route]] for row in page["data"]]
        runs.append(page["run"])
        if not page["next"]:
            rows = pd.DataFrame(records, columns=ROUTES[route])
            return pd.DataFrame({name: _typed(name, column) for name, column in rows.items()})
        # Only its cursor is taken, so that our key goes to no other address.
        asked["cursor"] = httpx.URL(page["next"]).params["cursor"]
    raise ProviderError(f"sent more than {MAX_PAGES} pages")


def _typed(name: str, column: pd.Series) -> pd.Series:
    if name in TIMES:
        return pd.to_datetime(column, utc=True, format="ISO8601").dt.as_unit("us")
    return column.astype("str" if name in TEXTS else float)
