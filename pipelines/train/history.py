"""Each place's past totals beside its out-of-sample baselines, to train the flexibility model.

The baselines are the regression's, whichever design is champion, so a new champion does not
rewrite the past. Back-testing a year of them is slow, so each run extends the day before's history.
The latest days are open: they are summed again, for late readings. Older days are closed: they are
kept while their fingerprints hold.
"""

from collections.abc import Iterator
from dataclasses import fields
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from features.arrays import Floats
from features.calendar import DAY, days_between
from features.groups import GroupHistory
from features.panel import Panel
from pipelines.inputs import ForecastInputs
from pipelines.quality.meters import is_forecast
from pipelines.train.carried import carried_path
from pipelines.train.totals import ShardTotals, combine_shards, sum_shard
from storage.files import atomic_write, link_or_copy
from storage.fingerprints import daily_fingerprints, row_hashes
from storage.runs import Run
from training.demand.backtest import backtest_design
from training.demand.designs import REGRESSION

REFIT_DAYS = 28
OPEN_DAYS = 16  # at least the longest reading lag, and some days for late readings
# Small corrections to a closed day do not repay a new back-test. Larger shares of its energy do.
MAX_ENERGY_CHANGE = 0.01
# A shard's file also has `open_kwh` (each unit's baselines on the open days), `places`, and
# `marks` (each day's fingerprints).
TOTALS_KEYS = [field.name for field in fields(ShardTotals)]


def update_history(
    run: Run, inputs: ForecastInputs, shard: int, panel: Panel, day_kwh: Floats
) -> None:
    """Save a shard's totals up to the delivery day, whose baselines are `day_kwh`."""
    first = _first_day(inputs)
    first_open = max(first, run.day - (OPEN_DAYS - 1) * DAY)
    closed_days, fingerprints = (first_open - first).days, _day_fingerprints(inputs, shard, first)
    if saved := _reusable_history(run, inputs, shard, fingerprints, closed_days):
        # Yesterday's first open day closes now, as it was last summed.
        start = saved["is_used"].shape[1] - (run.day - first).days
        days = slice(start, start + closed_days)
        by_day = {key: saved[key][:, days] for key in TOTALS_KEYS if key != "unit_ids"}
        closed = ShardTotals(unit_ids=saved["unit_ids"], **by_day)
        open_kwh = saved["open_kwh"][:, -(run.day - first_open).days :]
    else:
        since = inputs.history_start(first - REGRESSION.history_days * DAY)
        past = panel if since == panel.first_day else inputs.panel(shard, since)
        lag_days = inputs.settings.reading_lag_days
        past_kwh = backtest_design(
            REGRESSION, past, first, run.day - DAY, lag_days=lag_days, refit_days=REFIT_DAYS
        )
        closed = sum_shard(inputs, past.between(first, first_open - DAY), past_kwh[:, :closed_days])
        open_kwh = past_kwh[:, closed_days:]

    open_kwh = _reindexed(open_kwh, closed.unit_ids, panel.unit_ids, np.nan)
    open_kwh = np.hstack([open_kwh, day_kwh])
    open_days = panel.between(first_open, run.day)
    is_unread = np.array(open_days.days) > inputs.last_reading_day
    is_expected = is_forecast(run, inputs, panel)[:, None] & is_unread
    parts = closed, sum_shard(inputs, open_days, open_kwh, is_expected)
    unit_ids = np.union1d(*(part.unit_ids for part in parts))
    with atomic_write(path := _run_path(run, shard)) as draft:
        np.savez(
            draft,
            baseline_kwh=np.hstack([part.baseline_kwh for part in parts]),
            actual_kwh=np.hstack([part.actual_kwh for part in parts]),
            metered_homes=np.hstack([part.metered_homes for part in parts]),
            unit_ids=unit_ids,
            is_used=np.hstack([_reindexed(p.is_used, p.unit_ids, unit_ids, False) for p in parts]),
            open_kwh=_reindexed(open_kwh, panel.unit_ids, unit_ids, np.nan),
            places=inputs.places,
            marks=fingerprints,
        )
    with atomic_write(carried_path(run, run.day, "shard", shard)) as draft:
        link_or_copy(path, draft)


def place_history(run: Run) -> tuple[GroupHistory, pd.DataFrame]:
    """Return every place's history over all shards, and the events that are only called."""
    inputs = ForecastInputs.for_run(run)
    shards = (ShardTotals(*arrays) for arrays in _saved_arrays(run, TOTALS_KEYS))
    return combine_shards(inputs, shards, _first_day(inputs))


def metered_homes(run: Run) -> Floats:
    """Return the number of homes with a true reading in every half hour, as place x day."""
    return np.asarray(sum(homes for [homes] in _saved_arrays(run, ["metered_homes"])))


def _saved_arrays(run: Run, keys: list[str]) -> Iterator[list[NDArray[Any]]]:
    for shard in run.marts.shards:
        with np.load(_run_path(run, shard)) as saved:
            yield [saved[key] for key in keys]


def _reusable_history(
    run: Run, inputs: ForecastInputs, shard: int, fingerprints: Floats, closed_days: int
) -> dict[str, NDArray[Any]] | None:
    """Return yesterday's file, if it covers the same days and places and no closed day changed."""
    if not (path := carried_path(run, run.day - DAY, "shard", shard)).exists():
        return None
    with np.load(path) as file:
        saved = dict(file)
    past_days = len(fingerprints) - 1
    is_complete = saved.keys() >= set(TOTALS_KEYS) and len(saved["marks"]) >= past_days
    if not is_complete or saved["places"].tolist() != inputs.places:
        return None
    kwh, events = fingerprints[:closed_days].T
    saved_kwh, saved_events = saved["marks"][-past_days:][:closed_days].T
    is_unchanged = (np.abs(kwh - saved_kwh) <= MAX_ENERGY_CHANGE * kwh) & (events == saved_events)
    return saved if is_unchanged.all() else None


def _day_fingerprints(inputs: ForecastInputs, shard: int, first: date) -> Floats:
    """Return each day's gross energy in the shard, and a hash of its events, as day x 2."""
    gross_kwh = daily_fingerprints(inputs.marts, shard)["gross_kwh"]
    gross_kwh = gross_kwh[gross_kwh.index <= inputs.last_reading_day]
    events = inputs.events(first)
    answers = inputs.participation(events).query("not is_late")
    net_consents = (1 - 2 * answers["is_withdrawn"]).groupby(answers["event_id"]).sum()
    terms = events[["start", "end", "status", "location", "enrolment"]]
    hashes = row_hashes(terms.assign(consents=events["event_id"].map(net_consents).fillna(0)))
    # Cut to 32 bits, a day's sum of hashes is exact as a float.
    event_hashes = (hashes % 2**32).groupby(events["first_date"]).sum()
    days = days_between(first, inputs.day)
    return np.column_stack([each.reindex(days).fillna(0) for each in (gross_kwh, event_hashes)])


def _reindexed(
    values: NDArray[Any], unit_ids: NDArray[Any], wanted_ids: NDArray[Any], fill: float
) -> NDArray[Any]:
    """Return the rows of the wanted units, with `fill` for those that have none."""
    filler = np.full((1, *values.shape[1:]), fill, values.dtype)
    rows = pd.Index(unit_ids).get_indexer(pd.Index(wanted_ids))
    return np.asarray(np.concatenate([values, filler])[rows])


def _first_day(inputs: ForecastInputs) -> date:
    return inputs.history_start(inputs.day - inputs.settings.history_days * DAY)


def _run_path(run: Run, shard: int) -> Path:
    return run.folder / "training" / "history" / f"shard-{shard:04d}.npz"
