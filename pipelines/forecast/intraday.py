"""Refresh the rest of today's baseline from the meters that report live."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd

from features.calendar import DAY, HALF_HOUR
from features.membership import is_among
from pipelines.forecast.missing import missing_homes_note
from pipelines.inputs import ForecastInputs
from storage.baselines import load_baselines
from storage.errors import BadInputError
from storage.runs import Run, RunFiles, log_progress
from storage.serving.publications import ServingDatabase
from training.demand.backtest import backtest_design
from training.demand.designs import REGRESSION
from training.demand.intraday import LIVE_PERIODS, TRAINING_DAYS, corrections_kwh

KEYS = ["gsp_group", "asset_class"]


def refresh(run: Run, now: datetime) -> None:
    """Save `intraday`, the published demand plus live homes' corrections. Readings end at `now`."""
    serving, calendar = ServingDatabase(run.workspace), run.workspace.calendar
    if run.day not in (published := serving.published()):
        raise BadInputError(f"Nothing is published for {run.day}: run `flexcast run` for it first.")
    day_ahead, starts = RunFiles(run.workspace, published[run.day]), calendar.period_starts(run.day)
    period = int(np.clip((now - starts[0]) // HALF_HOUR, 0, len(starts) - 1))
    lag_days = run.workspace.settings.reading_lag_days
    # A later delivery day, so that today's readings are known.
    inputs = replace(ForecastInputs.for_run(run), day=run.day + lag_days * DAY)
    first, changes = run.day - TRAINING_DAYS * DAY, []
    for shard in run.marts.shards:
        today = inputs.panel(shard, run.day)
        is_live = np.isfinite(today.kwh[:, 0, max(period - LIVE_PERIODS, 0) : period]).any(axis=1)
        # On its event day a home is meant to leave its baseline, which must not follow it.
        live_ids = today.unit_ids[is_live & ~today.is_event_day[:, 0]]
        if not len(live_ids) or not (baselines := load_baselines(day_ahead.folder, shard)):
            continue
        units, kwh = baselines
        is_used = units["is_counted"] & units["has_baseline"] & is_among(units["unit_id"], live_ids)
        units, kwh = units[is_used], kwh[is_used.to_numpy()]
        panel = inputs.panel(shard, first - REGRESSION.history_days * DAY)
        panel = panel.select(pd.Index(panel.unit_ids).get_indexer(pd.Index(units["unit_id"])))
        past_kwh = backtest_design(
            REGRESSION, panel, first, run.day - DAY, lag_days=lag_days, refit_days=TRAINING_DAYS
        )
        days = panel.between(first, run.day)
        residuals = days.kwh - np.concatenate([past_kwh, kwh[:, None]], axis=1)
        residuals[days.is_event_day] = np.nan
        change = corrections_kwh(residuals[:, :-1], residuals[:, -1], period)
        change = np.where(kwh >= 0, np.maximum(change, -kwh), change)[:, : len(starts)]
        by_unit = pd.DataFrame(change, pd.MultiIndex.from_frame(units[KEYS]), starts.rename("ts"))
        changes.append(by_unit.assign(live_homes=units["homes"].clip(lower=1).to_numpy()))

    rows = serving.read("demand", run.day).rename(columns={"kwh": "day_ahead_kwh"})
    rows = rows[rows["ts"] >= starts[period]].assign(change_kwh=0.0, live_homes=0, as_of=now)
    if changes:
        sums = pd.concat(changes).groupby(level=KEYS).sum()
        sums = sums.reindex(pd.MultiIndex.from_frame(rows[KEYS])).fillna(0)
        rows["live_homes"] = sums.pop("live_homes").to_numpy(int)
        periods = starts.get_indexer(pd.Index(rows["ts"]))
        rows["change_kwh"] = sums.to_numpy()[np.arange(len(rows)), periods]
    run.save("intraday", rows.assign(kwh=rows["day_ahead_kwh"] + rows["change_kwh"]))
    live = rows.drop_duplicates(KEYS)["live_homes"].sum()
    missing_homes = (serving.run(day_ahead.id) or {}).get("missing_homes")
    serving.update_run(run.id, missing_homes=missing_homes)
    line = f"from {starts[period]:%H:%M} UTC; homes reporting live: {live:,}"
    log_progress("refresh", line, missing_homes_note(missing_homes))
