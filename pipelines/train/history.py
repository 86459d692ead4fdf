"""The places' past totals beside the baselines of the time, for the flexibility model.

The baselines are the regression's, whichever design is champion, so a new champion does not
rewrite the past. Walking a year of them is slow, so a run carries on from the day before's: it
sums the latest days again, for late readings, and keeps the older ones unless they have changed.
"""

from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats
from features.calendar import DAY, days_between
from features.groups import GroupHistory
from features.panel import Panel
from pipelines.inputs import ForecastInputs
from pipelines.quality.meters import is_forecast
from pipelines.train.totals import ShardTotals, add_up, first_history_day, group_days
from storage.files import atomic_write, link_or_copy
from storage.fingerprints import reading_days, row_hashes
from storage.runs import Run
from training.demand.backtest import backtest_design
from training.demand.designs import REGRESSION
from training.demand.regression import RegressionFit

REFIT_DAYS = 28
OPEN_DAYS = 16  # at least the longest reading lag, and some days for late readings
# Older days are walked again once any has moved by this share.
MAX_CHANGE = 0.01


def update_history(
    run: Run, inputs: ForecastInputs, shard: int, panel: Panel, fit: RegressionFit
) -> None:
    first = first_history_day(inputs)
    opening = max(first, run.day - (OPEN_DAYS - 1) * DAY)
    marks = _marks(inputs, shard, first)
    today_kwh = fit.predict(panel, run.day, run.day)
    if (last := _yesterdays(run, inputs, shard, marks, (opening - first).days)) is None:
        since = inputs.earliest(first - REGRESSION.history_days * DAY)
        wide = panel if since == panel.first_day else inputs.panel(shard, since)
        past_kwh = backtest_design(
            REGRESSION,
            wide,
            first,
            run.day - DAY,
            lag_days=fit.lag_days,
            refit_days=REFIT_DAYS,
        )
        ids, kept = wide.unit_ids, (opening - first).days
        old = add_up(inputs, wide.between(first, opening - DAY), past_kwh[:, :kept])
        open_kwh = past_kwh[:, kept:]
    else:
        ids, kept = last["unit_ids"], (opening - first).days
        # Yesterday's first open day closes now, as it was last summed.
        days = slice(len(last["is_used"].T) - (run.day - first).days, None)
        old = ShardTotals(
            last["baseline_kwh"][:, days][:, :kept],
            last["actual_kwh"][:, days][:, :kept],
            last["metered_homes"][:, days][:, :kept],
            ids,
            last["is_used"][:, days][:, :kept],
        )
        open_kwh = last["open_kwh"][:, -(run.day - opening).days :]

    open_kwh = np.concatenate(
        [_for_units(open_kwh, ids, panel.unit_ids, np.nan), today_kwh], axis=1
    )
    lately = panel.between(opening, run.day)
    is_ahead = np.array(lately.days) > inputs.last_reading_day
    new = add_up(inputs, lately, open_kwh, is_forecast(run, inputs, panel)[:, None] & is_ahead)
    every = np.union1d(old.unit_ids, new.unit_ids)
    path = _path(run, shard)
    with atomic_write(path) as draft:
        np.savez(
            draft,
            baseline_kwh=np.concatenate([old.baseline_kwh, new.baseline_kwh], axis=1),
            actual_kwh=np.concatenate([old.actual_kwh, new.actual_kwh], axis=1),
            metered_homes=np.hstack([old.metered_homes, new.metered_homes]),
            unit_ids=every,
            is_used=np.hstack(
                [_for_units(t.is_used, t.unit_ids, every, False) for t in (old, new)]
            ),
            open_kwh=_for_units(open_kwh, new.unit_ids, every, np.nan),
            places=inputs.places,
            marks=marks,
        )
    with atomic_write(_shared_path(run, run.day, shard)) as draft:
        link_or_copy(path, draft)


def load_history(run: Run) -> tuple[GroupHistory, pd.DataFrame]:
    """See `group_days`."""

    def shards() -> Iterator[ShardTotals]:
        for shard in run.marts.shards:
            with np.load(_path(run, shard)) as saved:
                yield ShardTotals(*(saved[name] for name in ShardTotals.__annotations__))

    inputs = ForecastInputs.of(run)
    return group_days(inputs, shards(), first_history_day(inputs))


def metered_homes(run: Run) -> Floats:
    """Place x day: the homes whose every half hour in the history is a true reading."""
    found = []
    for shard in run.marts.shards:
        with np.load(_path(run, shard)) as saved:
            found.append(saved["metered_homes"])
    return np.asarray(np.sum(found, axis=0))


def _yesterdays(
    run: Run, inputs: ForecastInputs, shard: int, marks: Floats, closed_days: int
) -> dict[str, Any] | None:
    """The day before's history, if it reaches back far enough and its closed days still hold."""
    path = _shared_path(run, run.day - DAY, shard)
    if not path.exists():
        return None
    with np.load(path) as saved:
        last = dict(saved)
    if not last.keys() >= ShardTotals.__annotations__.keys():
        return None
    then = last["marks"][1 - len(marks) :]
    if len(then) != len(marks) - 1 or last["places"].tolist() != inputs.places:
        return None
    kwh, events = (marks[:closed_days] - then[:closed_days]).T
    is_same = (np.abs(kwh) <= MAX_CHANGE * marks[:closed_days, 0]) & (events == 0)
    return last if is_same.all() else None


def _marks(inputs: ForecastInputs, shard: int, first: date) -> Floats:
    """Day x 2: the shard's energy, and a digest of the day's events."""
    days = days_between(first, inputs.day)
    marks = np.zeros((len(days), 2))
    read = reading_days(inputs.marts, shard)["gross_kwh"].loc[: inputs.last_reading_day]
    marks[:, 0] = read.reindex(days).fillna(0)
    events = inputs.events(first)
    answers = inputs.participation(events).query("not is_late")
    counts = (1 - 2 * answers["is_withdrawn"]).groupby(answers["event_id"]).sum()
    described = events[["start", "end", "status", "location", "enrolment"]].assign(
        listed=events["event_id"].map(counts).fillna(0)
    )
    digests = row_hashes(described) % 2**32
    marks[:, 1] = digests.groupby(events["first_date"]).sum().reindex(days).fillna(0)
    return marks


def _for_units(values: Floats | Bools, ids: np.ndarray, wanted: np.ndarray, blank: float) -> Any:
    rows = pd.Index(ids).get_indexer(wanted)
    spare = np.full((1, *values.shape[1:]), blank, values.dtype)
    return np.concatenate([values, spare])[rows]


def _path(run: Run, shard: int) -> Path:
    return run.folder / "training" / "history" / f"shard-{shard:04d}.npz"


def _shared_path(run: Run, day: date, shard: int) -> Path:
    return run.workspace.lake / "history" / str(day) / f"shard-{shard:04d}.npz"
