"""A span of past days, and what was metered in it, by the wall clock."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from features.arrays import Floats
from features.calendar import CLOCK_SLOTS, DAY, days_between
from features.clock import to_clock
from features.panel import ReadingFlag
from pipelines.inputs import ForecastInputs
from pipelines.inputs.latest import last_whole_day
from pipelines.inputs.readings import dense_readings
from storage.errors import BadInputError
from storage.marts import Marts
from storage.runs import Run
from storage.workspace import Workspace

DAYS_PER_CHUNK = 56


@dataclass(frozen=True)
class HistoryWindow:
    """The days from `first` to `last`, both included, that a study or a weekly job looks at."""

    workspace: Workspace
    marts: Marts
    first: date
    last: date

    @classmethod
    def choose(
        cls,
        workspace: Workspace,
        weeks: int,
        first: date | None = None,
        last: date | None = None,
        marts: Marts | None = None,
    ) -> "HistoryWindow":
        """Return the days asked for, or else the last `weeks`, cut to the span of the readings."""
        marts = marts or Marts.open(workspace)
        if first and last and last < first:
            raise BadInputError(f"--to {last} is before --from {first}: swap them.")
        earliest, latest = _span_of_readings(marts)
        end = min(last, latest) if last else last_whole_day(workspace, marts)
        start = max(first or end - (7 * weeks - 1) * DAY, earliest)
        if end < start:
            raise BadInputError(
                f"That period holds no whole day of readings, which run from {earliest} to "
                f"{latest}. Choose days between those."
            )
        return cls(workspace, marts, start, end)

    @classmethod
    def for_run(cls, run: Run, weeks: int) -> "HistoryWindow":
        """Return the `weeks` that end with the last readings known to the run."""
        last = ForecastInputs.for_run(run).last_reading_day
        return cls.choose(run.workspace, weeks, last=last, marts=run.marts)

    def __str__(self) -> str:
        return f"{self.first} to {self.last}"

    @cached_property
    def days(self) -> list[date]:
        return days_between(self.first, self.last)

    @cached_property
    def inputs(self) -> ForecastInputs:
        """The forecast inputs whose last day of readings is the window's last."""
        settings = self.workspace.settings
        return ForecastInputs(self.marts, settings, self.last + settings.reading_lag_days * DAY)

    def metered_kwh(self, unit_ids: pd.Index) -> Floats:
        """Return kWh as unit x day x clock slot. An estimated reading is NaN, as is a gap."""
        kwh = np.full((len(unit_ids), len(self.days), CLOCK_SLOTS), np.nan, np.float32)
        for shard in self.inputs.units["shard"].reindex(unit_ids).dropna().unique():
            for start in range(0, len(self.days), DAYS_PER_CHUNK):
                days = self.days[start : start + DAYS_PER_CHUNK]
                ids, values, flags = dense_readings(
                    self.marts, int(shard), days[0], days[-1], len(days)
                )
                values[flags != ReadingFlag.METERED] = np.nan
                row = unit_ids.get_indexer(pd.Index(ids))
                kwh[row[row >= 0], start : start + len(days)] = to_clock(
                    values[row >= 0], days, self.workspace.calendar
                )
        return kwh


def _span_of_readings(marts: Marts) -> tuple[date, date]:
    def edge(starts: list[date], which: str) -> date:
        for start in starts:
            end = start + (marts.version.range_days - 1) * DAY
            rows = marts.days("unit_days", start, end, columns=["local_date"])
            if rows:
                found: date = pc.min_max(rows["local_date"]).as_py()[which]
                return found
        raise BadInputError("The workspace holds no meter readings. Load some with --data.")

    return edge(marts.range_starts, "min"), edge(marts.range_starts[::-1], "max")
