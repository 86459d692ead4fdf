"""Add up the providers, fit the flexibility model on their total, and publish it."""

from datetime import UTC, date, datetime

import numpy as np
import pandas as pd

from features.calendar import DAY
from features.membership import UNASSIGNED
from pipelines.federate.providers import CELL, ROUTES, ProviderError, fetch
from pipelines.forecast.flexibility import report_no_forecast, save_scenarios, sum_by_place
from pipelines.forecast.places import COUNTS
from pipelines.forecast.shared_history import combine_providers
from pipelines.forecast.what_if import WhatIf
from pipelines.publish.publish import publish_files
from storage.errors import FlexcastError
from storage.runs import RunFiles
from storage.serving.publications import ServingDatabase
from training.flexibility import insufficient_history
from training.flexibility.designs import DEFAULT_DESIGN, DESIGNS

DEMAND_LABEL, FLEXIBILITY_LABEL = "providers/sum", f"{DEFAULT_DESIGN}/federated"


def federate(run: RunFiles, day: date | None, *, is_partial: bool) -> None:
    """Publish the providers' total for a delivery day, by default tomorrow.

    A provider that cannot be used fails the run. With `is_partial` it is left out, and flagged.
    """
    workspace = run.workspace
    day = day or workspace.calendar.day_of(datetime.now(UTC)) + DAY
    ServingDatabase(workspace).update_run(run.id, date=day)
    fetched, faults = {}, []
    for name, provider in workspace.settings.providers.items():
        try:
            fetched[name] = fetch(workspace, provider, day)
        except ProviderError as error:
            faults.append(f"Provider {name} {error}.")
    if faults and not (is_partial and fetched):
        advice = " With --partial, the others are published, flagged." if fetched else ""
        raise FlexcastError(f"Nothing new is published. {' '.join(faults)}{advice}")
    runs = {name: publication.run for name, publication in fetched.items()}
    flags = [f"{fault} It is not in these totals." for fault in faults]
    flags += [f"Provider {name}: {flag}" for name in runs for flag in runs[name]["flags"]]
    for number, flag in enumerate(flags):
        run.flag(f"provider-{number}", flag)
    tables = {}
    for route in ROUTES:
        parts = [each.tables[route].assign(provider=name) for name, each in fetched.items()]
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
    history = (
        combine_providers(past, tables["history/events"], groups, day, calendar) if groups else None
    )
    if history is None or insufficient_history(history):
        report_no_forecast(
            run, (history and insufficient_history(history)) or "No provider shares a history."
        )
        return False
    if left_out := ", ".join(sorted(set(providers.index) - set(groups))):
        run.flag("groups", f"Flexibility leaves out {left_out}, for want of a shared history.")
    fit = DESIGNS[DEFAULT_DESIGN].fit(history, run.workspace.settings.reading_lag_days)
    what_if = WhatIf.of(
        fit, history, groups, sum_by_place(cells, np.array(list(cells["kwh"])), groups)
    )
    save_scenarios(run, what_if, history.events[:0], FLEXIBILITY_LABEL)
    return True
