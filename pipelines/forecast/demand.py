"""Each home's baseline, and their sums by GSP Group and asset class."""

import numpy as np
import pandas as pd

from features.calendar import DAY
from features.membership import is_counted, is_enrolled
from pipelines.known import Known
from pipelines.quality.meters import LOOKBACK_DAYS
from pipelines.train.models import DEMAND, pinned
from storage.baselines import load_baselines, save_baselines
from storage.errors import BadInputError
from storage.registry import Registry
from storage.runs import Run
from training.demand.designs import DESIGNS

CELL = ["gsp_group", "asset_class"]


def forecast_shard(run: Run, shard: int) -> None:
    if not (version := pinned(run, DEMAND)):
        return
    known = Known.of(run)
    panel = known.panel(shard, run.day - DESIGNS[version.design].history_days * DAY)
    units = known.units.loc[panel.unit_ids]
    lately = panel.between(known.last_reading_day - (LOOKBACK_DAYS - 1) * DAY, run.day)
    is_wanted = (
        (is_enrolled(units, [run.day])[:, 0] | units["is_control"].to_numpy())
        & ~units["unit_id"].isin(run.load("suspended")["unit_id"]).to_numpy()
        & lately.flags.any(axis=(1, 2))
    )
    asked = {"shard": shard, "inputs": panel.select(is_wanted), "first": run.day, "last": run.day}
    kwh = Registry(run.workspace).load(version).predict(asked)[:, 0]
    units = units[is_wanted]
    described = units[["unit_id", *CELL]].assign(
        is_counted=is_counted(units),
        has_baseline=np.isfinite(kwh).sum(axis=1) == known.calendar.periods(run.day),
    )
    save_baselines(run.folder, shard, described, kwh)


def total_demand(run: Run) -> None:
    if not (version := pinned(run, DEMAND)):
        run.report("demand", "skipped: there are no readings")
        return
    known = Known.of(run)
    starts = known.calendar.period_starts(run.day)
    described, sums = [], []
    for shard in run.marts.shards:
        if (baselines := load_baselines(run.folder, shard)) is None:
            raise FileNotFoundError(f"Shard {shard} of run {run.id} has no baselines.")
        units, kwh = baselines
        is_summed = (units["is_counted"] & units["has_baseline"]).to_numpy()
        cells = pd.MultiIndex.from_frame(units.loc[is_summed, CELL])
        by_unit = pd.DataFrame(kwh[is_summed, : len(starts)], cells, starts.rename("ts"), float)
        sums.append(by_unit.groupby(level=CELL).sum())
        described.append(units)
    units = pd.concat(described)
    counted = units[units["is_counted"]]
    if len(counted) and not counted["has_baseline"].any():
        raise BadInputError(
            f"No home has a whole day without an event by {known.last_reading_day}, so there is "
            "nothing to build a baseline from. Load earlier readings, or choose a later --date."
        )
    demand = pd.concat(sums).groupby(level=CELL).sum().stack().rename("kwh").reset_index()
    run.save("demand", demand.assign(model_version=version.label))
    run.save("forecast_units", counted[counted["has_baseline"]])

    notes = _weather_notes(known)
    if lacking := int((~counted["has_baseline"]).sum()):
        notes.append(
            f"Left out of totals for want of a whole day without an event: {lacking} units."
        )
    if counted.empty:
        notes.append("No unit counts in totals: all are controls, substations or behind a meter.")
    summed = int(counted["has_baseline"].sum())
    run.report("demand", f"{demand['kwh'].sum():,.0f} kWh; units in the total: {summed:,}", notes)


def _weather_notes(known: Known) -> list[str]:
    weather = known.weather(known.day)
    places = known.units.loc[known.units["shard"].notna(), ["gsp", "zone", "gsp_group"]]
    rows = np.unique(weather.rows_for(places))
    notes = []
    if np.isnan(weather.temp_c[rows, 0]).all(axis=1).any():
        notes.append(f"No temperature was known for {known.day}, so baselines leave it out.")
    if weather.is_observed[rows, 0].any():
        notes.append("The observed temperature stands in for a forecast, which flatters accuracy.")
    return notes
