"""Quantiles of demand given each planned event, and given the two standing scenarios."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.groups import GROUP_EVENT_COLUMNS, GroupDays
from pipelines.known import Known
from pipelines.train.models import DEMAND, FLEXIBILITY, pinned
from pipelines.train.shards import totals_paths
from pipelines.train.totals import group_days
from storage.registry import Registry
from storage.runs import Run
from training.flexibility import shortfall
from training.flexibility.quantiles import LEVELS
from training.flexibility.ranges import TrainedRanges
from training.flexibility.scenarios import STANDING, standing_scenarios

TERMS = ["direction", "start", "end", "price_per_kwh", "notice_hours"]
SIGNS = {"turn_down": -1, "turn_up": 1}


def forecast_flexibility(run: Run) -> None:
    demand_version, version = pinned(run, DEMAND), pinned(run, FLEXIBILITY)
    if demand_version is None or run.load("demand").empty:
        run.report("flexibility", "skipped: there is no baseline")
        return
    history, called = group_days(Known.of(run), totals_paths(run, demand_version.design))
    if version is None:
        run.report("flexibility", "not forecast", [shortfall(history) or "No model was fitted."])
        return
    history = _with_published_baseline(run, history)
    ranges = TrainedRanges.of(history)
    model = Registry(run.workspace).load(version)

    is_today = history.events["end"] > history.calendar.at(run.day)
    past, dispatched = history.events[~is_today], history.events[is_today]
    called = called[called["end"] > history.calendar.at(run.day)]
    standing = _standing_events(run, history, ranges)
    asked = pd.concat([dispatched, called, standing], ignore_index=True)
    scenarios = asked.drop_duplicates("event_id").set_index("event_id")[TERMS]
    scenarios["refusal"] = pd.array([ranges.problem(*row) for row in scenarios.values], "str")
    answered = scenarios[scenarios["refusal"].isna()]
    planned = dispatched[dispatched["event_id"].isin(answered.index)]

    def given(*events: pd.DataFrame) -> Floats:
        inputs = replace(history, events=pd.concat([past, *events], ignore_index=True))
        return np.asarray(
            model.predict({"inputs": inputs, "first": run.day, "last": run.day})[:, 0]
        )

    frames = []
    for name, terms in answered.iterrows():
        event = asked[asked["event_id"] == name]
        # A standing scenario replaces the day's plan; an event joins the rest of it.
        beside = planned[:0] if name in STANDING else _apart_from(planned, event)
        rows = _as_rows(run, history, given(event, beside))
        rows = rows[rows["gsp_group"].isin(event["gsp_group"])]
        change_kwh = SIGNS[terms["direction"]] * (rows["kwh"] - rows["baseline_kwh"])
        frames.append(rows.assign(scenario=name, flexibility_kwh=change_kwh))
    if frames:
        run.save("flexibility", pd.concat(frames).assign(model_version=version.label))
    if len(planned) == len(dispatched):
        run.save("band", _band(_as_rows(run, history, given(planned))))
    run.save("scenarios", scenarios.rename_axis("scenario").reset_index())
    refusals = [
        f"{name} is not forecast. {why}" for name, why in scenarios["refusal"].dropna().items()
    ]
    line = f"{len(LEVELS)} quantiles for {', '.join(answered.index) or 'no scenario'}"
    run.report("flexibility", line, [*refusals, *ranges.notes()])


def _with_published_baseline(run: Run, history: GroupDays) -> GroupDays:
    """Flexibility is measured against the very baseline that is published."""
    totals = run.load("demand").pivot_table("kwh", "gsp_group", "ts", aggfunc="sum")
    baseline_kwh = history.baseline_kwh.copy()
    baseline_kwh[:, -1, : totals.shape[1]] = totals.reindex(history.groups)
    return replace(history, baseline_kwh=baseline_kwh)


def _standing_events(run: Run, history: GroupDays, ranges: TrainedRanges) -> pd.DataFrame:
    rows: list[dict[str, Any]] = [
        asdict(scenario) | {"event_id": scenario.name, "gsp_group": group, "share": 1.0}
        for scenario in standing_scenarios(ranges, run.day, history.calendar)
        for group in history.groups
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


def _as_rows(run: Run, history: GroupDays, quantiles_kwh: Floats) -> pd.DataFrame:
    group, slot, level = np.nonzero(np.isfinite(quantiles_kwh))
    return pd.DataFrame(
        {
            "gsp_group": np.array(history.groups)[group],
            "ts": history.calendar.period_starts(run.day)[slot],
            "slot": slot,
            "quantile": LEVELS[level],
            "kwh": quantiles_kwh[group, slot, level],
            "baseline_kwh": history.baseline_kwh[group, -1, slot],
        }
    )


def _band(rows: pd.DataFrame) -> pd.DataFrame:
    """The 5-95% band of the day as planned, which the monitor will score."""
    by_half_hour = rows.groupby(["gsp_group", "ts", "slot", "baseline_kwh"], as_index=False)
    return by_half_hour.agg(low_kwh=("kwh", "min"), high_kwh=("kwh", "max"))
