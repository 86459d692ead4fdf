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
from features.groups import GroupDays
from features.panel import Panel
from pipelines.known import Known
from pipelines.quality.meters import is_forecast
from pipelines.train.totals import Totals, add_up, first_history_day, group_days
from storage.files import link_or_copy, written_whole
from storage.runs import Run
from training.demand.designs import REGRESSION
from training.demand.regression import RegressionFit
from training.demand.walk import walk_forward

REFIT_DAYS = 28
OPEN_DAYS = 16  # at least the longest reading lag, and some days for late readings
# Older days are walked again once any has moved by this share.
MOST_CHANGE = 0.01


def update_history(run: Run, known: Known, shard: int, panel: Panel, fit: RegressionFit) -> None:
    first = first_history_day(known)
    opening = max(first, run.day - (OPEN_DAYS - 1) * DAY)
    marks = _marks(known, shard, first)
    today_kwh = fit.predict(panel, run.day, run.day)
    if (last := _yesterdays(run, known, shard, marks, (opening - first).days)) is None:
        since = known.earliest(first - REGRESSION.history_days * DAY)
        wide = panel if since == panel.first_day else known.panel(shard, since)
        past_kwh = walk_forward(
            REGRESSION,
            wide,
            first,
            run.day - DAY,
            lag_days=fit.lag_days,
            refit_every_days=REFIT_DAYS,
        )
        ids, kept = wide.unit_ids, (opening - first).days
        old = add_up(known, wide.between(first, opening - DAY), past_kwh[:, :kept])
        open_kwh = past_kwh[:, kept:]
    else:
        ids, kept = last["unit_ids"], (opening - first).days
        # Yesterday's first open day closes now, as it was last summed.
        days = slice(len(last["is_used"].T) - (run.day - first).days, None)
        old = Totals(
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
    is_ahead = np.array(lately.days) > known.last_reading_day
    new = add_up(known, lately, open_kwh, is_forecast(run, known, panel)[:, None] & is_ahead)
    every = np.union1d(old.unit_ids, new.unit_ids)
    path = _path(run, shard)
    with written_whole(path) as draft:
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
            places=known.places,
            marks=marks,
        )
    with written_whole(_shared_path(run, run.day, shard)) as draft:
        link_or_copy(path, draft)


def load_history(run: Run) -> tuple[GroupDays, pd.DataFrame]:
    """See `group_days`."""

    def shards() -> Iterator[Totals]:
        for shard in run.marts.shards:
            with np.load(_path(run, shard)) as saved:
                yield Totals(*(saved[name] for name in Totals.__annotations__))

    known = Known.of(run)
    return group_days(known, shards(), first_history_day(known))


def metered_homes(run: Run) -> Floats:
    """Place x day: the homes whose every half hour in the history is a true reading."""
    found = []
    for shard in run.marts.shards:
        with np.load(_path(run, shard)) as saved:
            found.append(saved["metered_homes"])
    return np.asarray(np.sum(found, axis=0))


def _yesterdays(
    run: Run, known: Known, shard: int, marks: Floats, closed_days: int
) -> dict[str, Any] | None:
    """The day before's history, if it reaches back far enough and its closed days still hold."""
    path = _shared_path(run, run.day - DAY, shard)
    if not path.exists():
        return None
    with np.load(path) as saved:
        last = dict(saved)
    if not last.keys() >= Totals.__annotations__.keys():
        return None
    then = last["marks"][1 - len(marks) :]
    if len(then) != len(marks) - 1 or last["places"].tolist() != known.places:
        return None
    kwh, events = (marks[:closed_days] - then[:closed_days]).T
    is_same = (np.abs(kwh) <= MOST_CHANGE * marks[:closed_days, 0]) & (events == 0)
    return last if is_same.all() else None


def _marks(known: Known, shard: int, first: date) -> Floats:
    """Day x 2: the shard's energy, and a digest of the day's events."""
    days = days_between(first, known.day)
    marks = np.zeros((len(days), 2))
    columns = ["local_date", "gross_kwh"]
    if rows := known.marts.days("unit_days", first, known.last_reading_day, shard, columns):
        sums = rows.group_by("local_date").aggregate([("gross_kwh", "sum")]).to_pandas()
        marks[:, 0] = sums.set_index("local_date")["gross_kwh_sum"].reindex(days).fillna(0)
    events = known.events(first)
    answers = known.participation(events).query("not is_late")
    counts = (1 - 2 * answers["is_withdrawn"]).groupby(answers["event_id"]).sum()
    described = events[["start", "end", "status", "location", "enrolment"]].assign(
        listed=events["event_id"].map(counts).fillna(0)
    )
    digests = pd.util.hash_pandas_object(described, index=False) % 2**32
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
