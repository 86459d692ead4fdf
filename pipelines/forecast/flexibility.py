"""Quantiles of demand given each planned event, and given the two standing scenarios."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.groups import GROUP_EVENT_COLUMNS
from features.membership import PLACES
from pipelines.forecast.shared_history import save_shared
from pipelines.forecast.what_if import WhatIf
from pipelines.inputs import ForecastInputs
from pipelines.settle.baselines.day import settlement_baseline
from pipelines.settle.baselines.forecast import FORECAST
from pipelines.train.history import load_history, metered_homes
from pipelines.train.models import DEMAND, FLEXIBILITY, pinned
from storage.registry import Registry
from storage.runs import Run, RunFiles
from storage.seals import verify
from training.flexibility import shortfall
from training.flexibility.designs import FlexibilityFit
from training.flexibility.history import only
from training.flexibility.quantiles import LEVELS
from training.flexibility.scenarios import STANDING, standing_scenarios

TERMS = ["direction", "start", "end", "price_per_kwh", "notice_hours"]


def forecast_flexibility(run: Run) -> None:
    if not run.has("demand") or run.load("demand").empty:
        run.report("flexibility", "skipped: there is no baseline")
        return
    if pinned(run, DEMAND) is None:
        not_forecast(run, "No model could be loaded.")
        return
    (history, called), groups = load_history(run), ForecastInputs.of(run).groups
    save_shared(run, only(history, groups), metered_homes(run)[: len(groups)])
    if (version := pinned(run, FLEXIBILITY)) is None:
        not_forecast(run, shortfall(only(history, groups)) or "No model was fitted.")
        return
    try:
        fit = FlexibilityFit.load(verify(Registry(run.workspace).files(version)))
    except Exception as error:  # the baseline can still be published
        run.flag("flexibility", "The flexibility model could not be loaded.")
        not_forecast(run, f"{version.label} did not load ({type(error).__name__}).")
        return

    cells = run.load("cells")
    published_kwh = by_place(cells, np.vstack(cells["kwh"]), history.groups)
    baseline_kwh = published_kwh
    if run.workspace.settings.settlement.method != FORECAST:
        settled = settlement_baseline(run).pivot(
            index=[*PLACES], columns="ts", values="baseline_kwh"
        )
        baseline_kwh = by_place(settled.index.to_frame(), settled.to_numpy(), history.groups)
    what_if = WhatIf.of(fit, history, groups, baseline_kwh)
    save_scenarios(run, what_if, called, version.label)
    _save_band(run, what_if, published_kwh)


def not_forecast(run: RunFiles, why: str) -> None:
    run.save_json("no_flexibility", why)
    run.report("flexibility", "not forecast", [why])


def by_place(cells: pd.DataFrame, kwh: Floats, places: list[str]) -> Floats:
    """Place x period, NaN for a place that has no cell."""
    is_in = (cells[[*PLACES]].to_numpy(object) == np.array(places, object)[:, None, None]).any(
        axis=2
    )
    return np.where(is_in.any(axis=1, keepdims=True), is_in @ kwh, np.nan)


def save_scenarios(run: RunFiles, what_if: WhatIf, called: pd.DataFrame, label: str) -> None:
    what_if.save(run)
    groups = [group for group in what_if.groups if group in what_if.answered]
    events = what_if.planned[what_if.planned["gsp_group"].isin(groups)]
    is_today = events["end"] > what_if.starts[0]
    called = called[(called["end"] > what_if.starts[0]) & called["gsp_group"].isin(groups)]
    asked = pd.concat([events[is_today], called, _standing(what_if, groups)], ignore_index=True)
    scenarios = asked.drop_duplicates("event_id").set_index("event_id")[TERMS]
    ranges = what_if.fit.ranges
    scenarios["refusal"] = pd.array([ranges.problem(*row) for row in scenarios.values], "str")
    answered = scenarios[scenarios["refusal"].isna()]
    planned = events[is_today & events["event_id"].isin(answered.index)]

    frames = []
    for name, direction in answered["direction"].items():
        event = asked[asked["event_id"] == name]
        # A standing scenario replaces the day's plan; an event joins the rest of it.
        beside = planned[:0] if name in STANDING else _apart_from(planned, event)
        odds = what_if.given(pd.concat([events[~is_today], event, beside]))
        rows = what_if.quantiles(odds, direction, event["gsp_group"].tolist(), LEVELS)
        frames.append(rows.assign(scenario=name))
    if frames:
        run.save("flexibility", pd.concat(frames).assign(model_version=label))
    run.save("scenarios", scenarios.rename_axis("scenario").reset_index())
    refusals = [
        f"{name} is not forecast. {why}" for name, why in scenarios["refusal"].dropna().items()
    ]
    line = f"{len(LEVELS)} quantiles for {', '.join(answered.index) or 'no scenario'}"
    run.report("flexibility", line, [*refusals, *ranges.notes()])


def _standing(what_if: WhatIf, groups: list[str]) -> pd.DataFrame:
    calendar = what_if.conditions.days.calendar
    rows: list[dict[str, Any]] = [
        asdict(scenario) | {"event_id": scenario.name, "gsp_group": group, "share": 1.0}
        for scenario in standing_scenarios(what_if.fit.ranges, what_if.day, calendar)
        for group in groups
    ]
    return pd.DataFrame(rows)[GROUP_EVENT_COLUMNS]


def _apart_from(planned: pd.DataFrame, event: pd.DataFrame) -> pd.DataFrame:
    """The planned events, less this one and any that its homes could not join as well."""
    first = event.iloc[0]
    shares = planned["share"] + planned["gsp_group"].map(event.set_index("gsp_group")["share"])
    clashes = (
        (planned["start"] < first["end"]) & (planned["end"] > first["start"]) & (shares > 1.001)
    )
    return planned[~clashes & (planned["event_id"] != first["event_id"])]


def _save_band(run: Run, what_if: WhatIf, published_kwh: Floats) -> None:
    """The 5-95% band of the day as planned, which the monitor will score."""
    refused = run.load("scenarios").dropna(subset="refusal")["scenario"]
    if what_if.planned["event_id"].isin(refused).any():
        return
    kwh = what_if.given(what_if.planned).quantiles_kwh()[: len(what_if.groups), 0]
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
