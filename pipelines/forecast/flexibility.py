"""Quantiles of demand given each planned event, and given the two standing scenarios."""

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.calendar import DAY
from features.groups import GROUP_EVENT_COLUMNS
from features.membership import PLACES
from pipelines.forecast.opt_ins import recent_opt_ins
from pipelines.forecast.outlook import DAYS_AHEAD, Outlook, save_demand_outlook
from pipelines.forecast.place_baselines import save_place_baselines
from pipelines.forecast.shared_history import save_shared
from pipelines.forecast.what_if import PORTFOLIO, SMALL_PLACE_DAYS, WhatIf, sum_by_place
from pipelines.inputs import ForecastInputs
from pipelines.inputs.weather_ahead import weather_ahead
from pipelines.monitor.subgroups import ALL
from pipelines.settle.baselines.day import settlement_baseline
from pipelines.settle.baselines.forecast import FORECAST
from pipelines.train.history import metered_homes, place_history
from pipelines.train.models import DEMAND, FLEXIBILITY, pinned
from pipelines.train.totals import weather_places
from storage.registry import Registry
from storage.resources import raise_if_shortage
from storage.runs import Run, RunFiles
from storage.seals import verify
from training.demand.outlook import DemandOutlook
from training.flexibility.caveats import prior_notes
from training.flexibility.designs import FlexibilityFit
from training.flexibility.history import select_groups
from training.flexibility.quantiles import LEVELS
from training.flexibility.ranges import EventRequest, insufficient_history
from training.flexibility.scenarios import STANDING_SCENARIOS, standing_scenarios

EVENT_COLUMNS = ["direction", "start", "end", "price_per_kwh", "notice_hours"]


def forecast_flexibility(run: Run) -> None:
    """Save `scenarios`, their `flexibility`, the day's `band`, and what bids are made from."""
    if not run.has("demand") or run.load("demand").empty:
        run.report("flexibility", "skipped: there is no baseline")
        return
    if pinned(run, DEMAND) is None:
        report_no_forecast(run, "No model could be loaded.")
        return
    inputs = ForecastInputs.for_run(run)
    (history, called), groups = place_history(run), inputs.groups
    by_group = select_groups(history, groups)
    save_shared(run, by_group, metered_homes(run)[: len(groups)])
    if (version := pinned(run, FLEXIBILITY)) is None:
        report_no_forecast(run, insufficient_history(by_group) or "No model was fitted.")
        return
    try:
        fit = FlexibilityFit.load(verify(Registry(run.workspace).files(version)))
    except Exception as error:  # the baseline can still be published
        raise_if_shortage(error)
        run.flag("flexibility", "The flexibility model could not be loaded.")
        report_no_forecast(run, f"{version.label} did not load ({type(error).__name__}).")
        return

    cells = run.load("cells")
    published_kwh = sum_by_place(cells, np.vstack(cells["kwh"].tolist()), history.groups)
    baseline_kwh = published_kwh
    if run.workspace.settings.settlement.method != FORECAST:
        rows = settlement_baseline(run)
        settled = rows.pivot(index=[*PLACES], columns="ts", values="baseline_kwh")
        baseline_kwh = sum_by_place(settled.index.to_frame(), settled.to_numpy(), history.groups)
    what_if = WhatIf.of(fit, history, groups, baseline_kwh)
    save_scenarios(run, what_if, called, version.label)
    _save_band(run, what_if, published_kwh)
    run.save("opt_ins", recent_opt_ins(inputs))
    method = run.workspace.settings.settlement.method
    Outlook.of(fit, history, method, run.marts.version.last_load).save(run)
    is_bl01 = any("bl01/" in label for label in run.load("demand")["model_version"].unique())
    places = weather_places(inputs, history.groups)
    weather = weather_ahead(inputs, places, run.day - SMALL_PLACE_DAYS * DAY, DAYS_AHEAD)
    outlook = save_demand_outlook(run, history, published_kwh, weather, is_blind=is_bl01)
    _save_demand_band(run, what_if, outlook)
    save_place_baselines(run, history.groups)


def report_no_forecast(run: RunFiles, reason: str) -> None:
    """Record and report why the run has no forecast of flexibility."""
    run.save_json("no_flexibility", reason)
    run.report("flexibility", "not forecast", [reason])


def save_scenarios(run: RunFiles, what_if: WhatIf, called: pd.DataFrame, label: str) -> None:
    """Save the what-if model, and the quantiles of dispatched, called and standing events."""
    what_if.save(run)
    groups = [group for group in what_if.groups if group in what_if.places_with_baseline]
    events = what_if.planned[what_if.planned["gsp_group"].isin(groups)]
    is_today, ranges = events["end"] > what_if.starts[0], what_if.fit.ranges
    called = called[(called["end"] > what_if.starts[0]) & called["gsp_group"].isin(groups)]
    rows = pd.concat([events[is_today], called, _standing(what_if, groups)], ignore_index=True)
    scenarios = rows.drop_duplicates("event_id").set_index("event_id")[EVENT_COLUMNS]
    violations = [ranges.violation(EventRequest(*row)) for row in scenarios.to_numpy()]
    scenarios["refusal"] = pd.array([each.reason if each else None for each in violations], "str")
    accepted = scenarios.index[scenarios["refusal"].isna()]
    planned = events[is_today & events["event_id"].isin(accepted)]

    frames, notes = [], []
    for name in accepted:
        event = rows[rows["event_id"] == name]
        # A standing scenario replaces the day's plan; an event joins the rest of it.
        others = planned[:0] if name in STANDING_SCENARIOS else _compatible_events(planned, event)
        forecast = what_if.forecast_events(pd.concat([events[~is_today], event, others]))
        direction, places = event["direction"].iloc[0], event["gsp_group"].tolist()
        frames.append(what_if.quantiles(forecast, direction, places, LEVELS).assign(scenario=name))
        request = EventRequest(*event.reindex(columns=[*EVENT_COLUMNS, "is_opt_in"]).iloc[0])
        notes += [f"{name}: {note}" for note in prior_notes(what_if.fit, request)]
    run.save_json("prior_notes", notes)
    if frames:
        run.save("flexibility", pd.concat(frames).assign(model_version=label))
    run.save("scenarios", scenarios.rename_axis("scenario").reset_index())
    refusals = scenarios["refusal"].dropna()
    notes += [f"{name} is not forecast. {reason}" for name, reason in refusals.items()]
    line = f"{len(LEVELS)} quantiles for {', '.join(accepted) or 'no scenario'}"
    run.report("flexibility", line, notes)


def _standing(what_if: WhatIf, groups: list[str]) -> pd.DataFrame:
    calendar = what_if.features.totals.calendar
    rows = [
        vars(event) | {"event_id": name, "gsp_group": group, "share": 1.0}
        for name, event in standing_scenarios(what_if.fit.ranges, what_if.day, calendar).items()
        for group in groups
    ]
    return pd.DataFrame(rows)[GROUP_EVENT_COLUMNS]


def _compatible_events(planned: pd.DataFrame, event: pd.DataFrame) -> pd.DataFrame:
    """Return the planned events, less this one and any that its homes could not join as well."""
    first = event.iloc[0]
    own_shares = event.set_index("gsp_group")["share"].reindex(planned["gsp_group"])
    shares = planned["share"] + own_shares.to_numpy()
    overlaps = planned["start"].lt(first["end"]) & planned["end"].gt(first["start"])
    is_other = planned["event_id"].ne(first["event_id"])
    is_kept: pd.Series[bool] = is_other & ~(overlaps & shares.gt(1.001))
    return planned[is_kept]


def _save_band(run: Run, what_if: WhatIf, published_kwh: Floats) -> None:
    """Save the 5-95% band of the day as planned, which the monitor will score."""
    refused = run.load("scenarios").dropna(subset="refusal")["scenario"]
    if what_if.planned["event_id"].isin(refused).any():
        return
    kwh = what_if.forecast_events(what_if.planned).quantiles_kwh()[: len(what_if.groups), 0]
    group, slot = np.nonzero(np.isfinite(kwh[..., 0]))
    band = {
        "gsp_group": np.array(what_if.groups)[group],
        "ts": what_if.starts[slot],
        "slot": slot,
        "baseline_kwh": published_kwh[group, slot],
        "low_kwh": kwh[group, slot, 0],
        "high_kwh": kwh[group, slot, -1],
    }
    run.save("band", pd.DataFrame(band))


def _save_demand_band(run: Run, what_if: WhatIf, outlook: DemandOutlook) -> None:
    """Save the outlook's first day for the portfolio and each GSP Group, for the monitor too."""
    groups = [group for group in what_if.groups if group in what_if.places_with_baseline]
    keys, rows = {PORTFOLIO: (ALL, ALL)} | {group: ("gsp_group", group) for group in groups}, []
    for place, key in keys.items() if groups else ():
        total = outlook.total(members := what_if.members(place), 0)
        rows.append((*key, outlook.homes[members, -1].sum(), total.kwh, *total.band_kwh()))
    columns = ["by", "part", "homes", "kwh", "low_kwh", "high_kwh"]
    run.save("demand_band", pd.DataFrame(rows, columns=columns))
