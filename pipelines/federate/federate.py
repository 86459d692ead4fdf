"""Fetch the providers' publications, fit the flexibility model on their total, and publish it."""

import os
import ssl
from datetime import UTC, date, datetime
from typing import Any

import httpx
import numpy as np
import pandas as pd

from features.calendar import DAY
from features.groups import GROUP_EVENT_COLUMNS
from features.membership import UNASSIGNED
from pipelines.forecast.flexibility import report_no_forecast, save_scenarios
from pipelines.forecast.outlook import Outlook, save_demand_outlook
from pipelines.forecast.places import COUNTS
from pipelines.forecast.shared_history import DAY_COLUMNS, combine_providers
from pipelines.forecast.what_if import WhatIf, sum_by_place
from pipelines.publish.publish import publish_files
from storage.errors import FlexcastError
from storage.runs import RunFiles
from storage.serving.publications import ServingDatabase
from storage.settings.operations import ProviderSettings
from storage.workspace import Workspace
from training.flexibility.designs import DEFAULT_DESIGN, DESIGNS
from training.flexibility.ranges import insufficient_history

DEMAND_LABEL, FLEXIBILITY_LABEL = "providers/sum", f"{DEFAULT_DESIGN}/federated"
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


def federate(run: RunFiles, day: date | None, *, is_partial: bool) -> None:
    """Publish the providers' total for a delivery day, by default tomorrow.

    A provider that cannot be used fails the run. With `is_partial` it is left out, and flagged.
    """
    workspace = run.workspace
    day = day or workspace.calendar.day_of(datetime.now(UTC)) + DAY
    ServingDatabase(workspace).update_run(run.id, date=day)
    fetched, runs, faults = {}, {}, []
    for name, provider in workspace.settings.providers.items():
        try:
            fetched[name], runs[name] = _fetch(workspace, provider, day)
        except ProviderError as error:
            faults.append(f"Provider {name} {error}.")
    if faults and not (is_partial and fetched):
        advice = " With --partial, the others are published, flagged." if fetched else ""
        raise FlexcastError(f"Nothing new is published. {' '.join(faults)}{advice}")
    flags = [f"{fault} It is not in these totals." for fault in faults]
    flags += [f"Provider {name}: {flag}" for name in runs for flag in runs[name]["flags"]]
    for number, flag in enumerate(flags):
        run.flag(f"provider-{number}", flag)
    tables = {}
    for route in ROUTES:
        parts = [each[route].assign(provider=name) for name, each in fetched.items()]
        tables[route] = pd.concat(parts, ignore_index=True)
    cells = _save_totals(run, tables["assets"], tables["demand"])
    run.report("federate", ", ".join(f"{name} (run {runs[name]['run_id']})" for name in runs))
    label = FLEXIBILITY_LABEL if _forecast_flexibility(run, day, tables, cells) else None
    is_simulated = any(each["is_simulated"] for each in runs.values())
    publish_files(run, day, is_simulated, demand_model=DEMAND_LABEL, flexibility_model=label)


def _save_totals(run: RunFiles, assets: pd.DataFrame, demand: pd.DataFrame) -> pd.DataFrame:
    """Save the summed `assets`, `demand` and `places`, and return the places that have demand."""
    counts = assets.groupby(CELL)[COUNTS].sum().astype(int)
    # A rating that one provider withholds would make the sum too low.
    counts["power_kw"] = assets.groupby(CELL)["power_kw"].sum(skipna=False)
    kwh = demand.groupby([*CELL, "ts"])["kwh"].sum()
    run.save("assets", counts.reset_index())
    run.save("demand", kwh.reset_index().assign(model_version=DEMAND_LABEL))
    places = counts.join(kwh.groupby(CELL).agg(list), how="outer").reset_index()
    places[COUNTS] = places[COUNTS].fillna(0).astype(int)
    # The providers have withheld their small groups, so every cell here may be shown.
    min_homes = run.workspace.settings.min_group_size
    places = places.assign(
        gsp=UNASSIGNED,
        zone=UNASSIGNED,
        forecast_homes=places["homes"].clip(lower=min_homes),
        rated_units=places["units"],
    )
    run.save("places", places)
    return places[places["kwh"].notna()]


def _forecast_flexibility(
    run: RunFiles, day: date, tables: dict[str, pd.DataFrame], cells: pd.DataFrame
) -> bool:
    """Fit the model on the summed history and save its scenarios. Return whether that was done."""
    calendar, past = run.workspace.calendar, tables["history"]
    # A group is modelled only if every provider in its demand has shared its history too.
    providers = tables["demand"].groupby("gsp_group")["provider"].nunique()
    sharing = past[past["ts"] >= calendar.at(day)].groupby("gsp_group")["provider"].nunique()
    groups = sorted(providers.index[providers == sharing.reindex(providers.index)])
    if not groups:
        report_no_forecast(run, "No provider shares a history.")
        return False
    history = combine_providers(past, tables["history/events"], groups, day, calendar)
    if reason := insufficient_history(history):
        report_no_forecast(run, reason)
        return False
    if left_out := ", ".join(sorted(set(providers.index) - set(groups))):
        run.flag("groups", f"Flexibility leaves out {left_out}, for want of a shared history.")
    settings = run.workspace.settings
    fit = DESIGNS[DEFAULT_DESIGN].fit(history, settings.reading_lag_days, settings.prior)
    baseline_kwh = sum_by_place(cells, np.array(list(cells["kwh"])), groups)
    what_if = WhatIf.of(fit, history, groups, baseline_kwh)
    save_scenarios(run, what_if, history.events[:0], FLEXIBILITY_LABEL)
    Outlook.of(fit, history, "forecast", last_load=0).save(run)
    save_demand_outlook(run, history, baseline_kwh)
    return True


def _fetch(
    workspace: Workspace, provider: ProviderSettings, day: date
) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """Return a provider's rows by route, and their run. Raise if it is down, stale or changes."""
    if not (key := os.environ.get(provider.key_variable, "").strip()):
        raise ProviderError("has no key: set the variable that its key_variable names")
    runs: list[dict[str, Any]] = []
    try:
        ca_file = provider.ca_file and workspace.home / provider.ca_file
        transport = httpx.HTTPTransport(ssl.create_default_context(cafile=ca_file), retries=2)
        url, headers = str(provider.url), {"Authorization": f"Bearer {key}"}
        with httpx.Client(
            base_url=url, headers=headers, timeout=TIMEOUT_SECONDS, transport=transport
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
    return tables, runs[0]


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
