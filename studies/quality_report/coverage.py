"""How complete each meter's readings are, day by day."""

from dataclasses import dataclass, replace
from datetime import date
from enum import IntEnum
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from features.arrays import Ints
from features.calendar import DAY, days_between
from features.gaps import fill_short_gaps
from features.membership import is_enrolled
from features.panel import Panel, ReadingFlag
from pipelines.inputs import ForecastInputs

DAYS_PER_CHUNK = 92


class DayStatus(IntEnum):
    """How complete one unit's day is, from best to worst."""

    NOT_DUE = 0  # not enrolled, or yet to send its first reading
    METERED = 1
    FILLED = 2
    ESTIMATED = 3
    PARTIAL = 4
    MISSING = 5


@dataclass(frozen=True)
class Coverage:
    """The DayStatus of each unit on each day."""

    days: list[date]
    units: pd.DataFrame  # unit_id, gsp_group, last_reading_date, {filled,estimated}_half_hours
    states: NDArray[np.uint8]  # unit x day

    @cached_property
    def by_day(self) -> pd.DataFrame:
        """How many units were in each state."""
        return pd.DataFrame({"date": self.days} | self._counts(axis=0, suffix="units"))

    @cached_property
    def by_unit(self) -> pd.DataFrame:
        """How many days each unit was in each state, worst first. The index is its row."""
        units = self.units.assign(**self._counts(axis=1, suffix="days"))
        lost = units["partial_days"] + units["missing_days"]
        flawed = lost + units["filled_days"] + units["estimated_days"]
        return units.iloc[np.lexsort((units["metered_days"], -flawed, -lost))]

    def _counts(self, axis: int, suffix: str) -> dict[str, Ints]:
        return {
            f"{state.name.lower()}_{suffix}": (self.states == state).sum(axis=axis)
            for state in DayStatus
            if state != DayStatus.NOT_DUE
        }


def find_coverage(inputs: ForecastInputs, first: date) -> Coverage:
    """Return the coverage from `first` to the last known day, a shard and a season at a time."""
    days = days_between(first, inputs.last_reading_day)
    units = inputs.units[inputs.units["shard"].notna()]
    states = np.full((len(units), len(days)), DayStatus.MISSING, np.uint8)
    filled, estimated = np.zeros((2, len(units)), int)
    for start in range(0, len(days), DAYS_PER_CHUNK):
        span = days[start : start + DAYS_PER_CHUNK]
        then = replace(inputs, day=span[-1] + inputs.settings.reading_lag_days * DAY)
        for shard in inputs.marts.shards:
            panel = fill_short_gaps(then.panel(shard, span[0]).between(span[0], span[-1]))
            rows = units.index.get_indexer(pd.Index(panel.unit_ids))
            counts = {flag: (panel.flags == flag).sum(axis=2) for flag in ReadingFlag if flag}
            states[rows, start : start + len(span)] = _states(panel, counts)
            filled[rows] += counts[ReadingFlag.FILLED].sum(axis=1)
            estimated[rows] += counts[ReadingFlag.ESTIMATED].sum(axis=1)

    has_reading = states != DayStatus.MISSING
    has_begun = np.logical_or.accumulate(has_reading, axis=1)
    earlier = _last_days_before(inputs, first, set(units.loc[~has_begun[:, 0], "shard"]))
    last_day = np.array([earlier.get(unit_id) for unit_id in units.index], object)
    was_due = pd.notna(last_day) | units["enrolled_from"].notna().to_numpy()
    is_expected = (has_begun | was_due[:, None]) & is_enrolled(units, days)
    states[~has_reading & ~is_expected] = DayStatus.NOT_DUE

    latest = np.array(days, object)[::-1][has_reading[:, ::-1].argmax(axis=1)]
    described = units[["unit_id", "gsp_group"]].assign(
        last_reading_date=np.where(has_begun[:, -1], latest, last_day),
        filled_half_hours=filled,
        estimated_half_hours=estimated,
    )
    is_due = states.any(axis=1)
    return Coverage(days, described.loc[np.asarray(is_due)].reset_index(drop=True), states[is_due])


def _states(panel: Panel, counts: dict[ReadingFlag, Ints]) -> Ints:
    known = sum(counts.values())
    worst_first = {
        DayStatus.MISSING: known == 0,
        DayStatus.PARTIAL: known < panel.periods,
        DayStatus.ESTIMATED: counts[ReadingFlag.ESTIMATED] > 0,
        DayStatus.FILLED: counts[ReadingFlag.FILLED] > 0,
    }
    return np.select(list(worst_first.values()), list(worst_first), DayStatus.METERED)


def _last_days_before(inputs: ForecastInputs, day: date, shards: set[int]) -> dict[str, date]:
    """Return each unit's last day with a reading, which tells a stopped meter from a new one."""
    found: dict[str, date] = {}
    for shard in shards:
        columns = ["unit_id", "local_date"]
        if rows := inputs.marts.days("unit_days", date(1990, 1, 1), day - DAY, int(shard), columns):
            last = rows.group_by("unit_id").aggregate([("local_date", "max")]).to_pydict()
            found.update(zip(last["unit_id"], last["local_date_max"], strict=True))
    return found
