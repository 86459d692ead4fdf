"""Add up the providers, fit the flexibility model on their total, and publish it."""

from datetime import UTC, date, datetime

import numpy as np
import pandas as pd

from features.calendar import DAY
from features.membership import UNASSIGNED
from pipelines.federate.providers import CELL, ROUTES, ProviderError, fetch
from pipelines.forecast.flexibility import by_place, not_forecast, save_scenarios
from pipelines.forecast.places import COUNTS
from pipelines.forecast.shared_history import combined
from pipelines.forecast.what_if import WhatIf
from pipelines.publish.publish import publish_files
from storage.errors import FlexcastError
from storage.runs import RunFiles
from storage.serving.publications import ServingDatabase
from training.flexibility import shortfall
from training.flexibility.designs import DEFAULT_DESIGN, DESIGNS

DEMAND_LABEL, FLEXIBILITY_LABEL = "providers/sum", f"{DEFAULT_DESIGN}/federated"


def federate(run: RunFiles, day: date | None, *, is_partial: bool) -> None:
    workspace = run.workspace
    day = day or workspace.calendar.day_of(datetime.now(UTC)) + DAY
    ServingDatabase(workspace).update_run(run.id, date=day)
    pulled, missing = {}, []
    for name, provider in workspace.settings.providers.items():
        try:
            found = fetch(provider, day, workspace.home)
            if set(found.tables["demand"]["ts"]) != set(workspace.calendar.period_starts(day)):
                raise ProviderError("has another time zone")
            pulled[name] = found
        except ProviderError as error:
            missing.append(f"Provider {name} {error}.")
    if missing and not (is_partial and pulled):
        advice = " With --partial, the others are published, flagged." if pulled else ""
        raise FlexcastError(f"Nothing new is published. {' '.join(missing)}{advice}")
    flags = [f"{fault} It is not in these totals." for fault in missing]
    flags += [
        f"Provider {name}: {flag}" for name, each in pulled.items() for flag in each.run["flags"]
    ]
    for number, flag in enumerate(flags):
        run.flag(f"provider-{number}", flag)
    tables = {
        route: pd.concat(
            [each.tables[route].assign(provider=name) for name, each in pulled.items()],
            ignore_index=True,
        )
        for route in ROUTES
    }
    cells = _save_totals(run, tables["assets"], tables["demand"])
    run.report(
        "federate", ", ".join(f"{name} (run {each.run['run_id']})" for name, each in pulled.items())
    )
    has_model = _forecast(run, day, tables, cells)
    is_simulated = any(each.run["is_simulated"] for each in pulled.values())
    labels = {
        "demand_model": DEMAND_LABEL,
        "flexibility_model": FLEXIBILITY_LABEL if has_model else None,
    }
    publish_files(run, day, is_simulated, **labels)


def _save_totals(run: RunFiles, assets: pd.DataFrame, demand: pd.DataFrame) -> pd.DataFrame:
    """Returns the places that have demand."""
    counts = assets.groupby(CELL)[COUNTS].sum().astype(int)
    # A rating that one provider withholds would make the sum too low.
    counts["power_kw"] = assets.groupby(CELL)["power_kw"].sum(skipna=False)
    kwh = demand.groupby([*CELL, "ts"])["kwh"].sum()
    run.save("assets", counts.reset_index())
    run.save("demand", kwh.reset_index().assign(model_version=DEMAND_LABEL))
    places = counts.join(kwh.groupby(CELL).agg(list), how="outer").reset_index()
    places[COUNTS] = places[COUNTS].fillna(0).astype(int)
    # The providers have withheld their small groups, so every cell here may be shown.
    least = run.workspace.settings.min_group_size
    places = places.assign(
        gsp=UNASSIGNED,
        zone=UNASSIGNED,
        forecast_homes=places["homes"].clip(lower=least),
        rated_units=places["units"],
    )
    run.save("places", places)
    return places[places["kwh"].notna()]


def _forecast(
    run: RunFiles, day: date, tables: dict[str, pd.DataFrame], cells: pd.DataFrame
) -> bool:
    calendar, past = run.workspace.calendar, tables["history"]
    # A group is modelled only if every provider in its demand has shared its history too.
    sold = tables["demand"].groupby("gsp_group")["provider"].nunique()
    shared = past[past["ts"] >= calendar.at(day)].groupby("gsp_group")["provider"].nunique()
    groups = sorted(sold.index[sold == shared.reindex(sold.index)])
    history = combined(past, tables["history/events"], groups, day, calendar) if groups else None
    if history is None or shortfall(history):
        not_forecast(run, (history and shortfall(history)) or "No provider shares a history.")
        return False
    if left_out := sorted(set(sold.index) - set(groups)):
        run.flag(
            "groups", f"Flexibility leaves out {', '.join(left_out)}, for want of a shared history."
        )
    fit = DESIGNS[DEFAULT_DESIGN].fit(history, run.workspace.settings.reading_lag_days)
    what_if = WhatIf.of(fit, history, groups, by_place(cells, np.vstack(cells["kwh"]), groups))
    save_scenarios(run, what_if, history.events[:0], FLEXIBILITY_LABEL)
    return True
