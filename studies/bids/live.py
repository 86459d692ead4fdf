"""Correct a published forecast by the readings that have been loaded since."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds

from features.arrays import Floats, Ints
from features.calendar import CLOCK_SLOTS, DAY, HALF_HOUR
from features.clock import to_clock
from features.event_terms import STEPS_AFTER
from features.membership import in_places
from features.threads import thread_map
from market.baselines.meters import overlaps
from pipelines.inputs.readings import period_array
from studies.bids.days import BidDay
from training.demand.intraday import corrections_kwh
from training.flexibility.distribution import TotalForecast


@dataclass(frozen=True)
class LiveReadings:
    """Sums by place and clock slot, over the published day and the one before it."""

    residual_kwh: Floats  # place x slot: readings, less those homes' published baselines
    homes: Floats  # place x slot: how many were read
    published_kwh: Floats  # place x slot: every home's published baseline
    until: datetime

    @classmethod
    def read(cls, day: BidDay, start: datetime) -> Self | None:
        """Return the new readings from before `start`, or None. Events' hours are left out."""
        marts, outlook, calendar = day.marts, day.outlook, day.run.workspace.calendar
        if not (marts and outlook) or day.lead_days or marts.version.last_load <= outlook.last_load:
            return None
        days, columns = (day.day - DAY, day.day), ["unit_id", "local_date", "kwh"]
        is_new = (ds.field("load_id") > outlook.last_load) & (ds.field("estimated_periods") == 0)
        found = thread_map(
            lambda n: marts.days("unit_days", *days, n, columns, is_new), marts.shards
        )
        if not (tables := [table for table in found if table]):
            return None
        (units, baseline_kwh), table = day.unit_baselines, pa.concat_tables(tables)
        events = marts.table("events", ds.field("status") == "dispatched")
        events = events[events["end_ts"] > calendar.at(days[0] - DAY)]
        is_in = in_places(units, day.published.places).astype(np.float32)
        homes, sums, ends = units[["homes"]].to_numpy(np.float32), [], []
        for each in days:
            rows = table.filter(ds.field("local_date") == each)
            starts = calendar.period_starts(each)
            unit = pd.Index(units["unit_id"]).get_indexer(pd.Index(rows["unit_id"].to_pandas()))
            kwh = period_array(rows["kwh"].combine_chunks().flatten())[unit >= 0].astype(np.float32)
            is_late, unit = starts >= pd.Timestamp(start), unit[unit >= 0]
            for first, last in events[["start_ts", "end_ts"]].to_numpy():
                is_late |= overlaps(starts, first, last + STEPS_AFTER * HALF_HOUR)
            kwh[:, np.flatnonzero(is_late)] = np.nan
            ends += list(starts[np.isfinite(kwh[:, : len(starts)]).any(axis=0)] + HALF_HOUR)
            residual_kwh = to_clock(kwh[:, None], [each], calendar)[:, 0] - baseline_kwh[unit]
            read = np.nan_to_num(residual_kwh), np.isfinite(residual_kwh) * homes[unit]
            sums.append([is_in[:, unit] @ values for values in read])
        residuals_kwh, counts = np.concatenate(sums, axis=2)
        published_kwh = np.tile(is_in @ baseline_kwh, len(days))
        return cls(residuals_kwh, counts, published_kwh, ends[-1]) if ends else None

    def corrected(
        self, day: BidDay, rows: Ints, total: TotalForecast, min_homes: float
    ) -> TotalForecast:
        """Return the whole day's `total` of some places, given the readings.

        Its median moves by as much of the latest residuals as persisted on past days, and each past
        day's residuals lose the part that could have been foreseen.
        """
        if day.outlook is None:
            return total
        homes = day.published.features.totals.homes[rows]
        previous_kwh = (homes * day.outlook.usual_kwh[rows, -2]).sum(axis=0)
        changes_kwh = self.changes_kwh(
            rows, homes, day.slots, previous_kwh, total.median_kwh, total.residuals_kwh, min_homes
        )
        if changes_kwh is None:
            return total
        return replace(
            total,
            median_kwh=total.median_kwh + changes_kwh[-1],
            residuals_kwh=total.residuals_kwh - changes_kwh[:-1],
        )

    def changes_kwh(
        self,
        rows: Ints,
        homes: Floats,
        slots: Ints,
        previous_kwh: Floats,
        median_kwh: Floats,
        past_kwh: Floats,
        min_homes: float,
    ) -> Floats | None:
        """Return corrections in kWh as day x period: a row for each past day, then the day's own.

        `previous_kwh` is the day before's forecast by clock slot. `median_kwh` and the residuals
        in `past_kwh` are by period. The result is None if fewer than `min_homes` were read.
        """
        read = self.homes[rows].sum(axis=0)
        if not (is_read := read >= max(min_homes, 1)).any():
            return None
        by_clock = np.abs(np.arange(CLOCK_SLOTS)[:, None] - slots).argmin(axis=1)
        median_kwh = np.append(previous_kwh, median_kwh[by_clock])
        past_kwh = np.hstack([np.roll(past_kwh, 1, axis=0)[:, by_clock], past_kwh[:, by_clock]])
        share = (read / homes.sum()).clip(0, 1)
        # The meters that were not read are taken to be as forecast.
        today_kwh = self.residual_kwh[rows].sum(axis=0)
        today_kwh += share * (self.published_kwh[rows].sum(axis=0) - median_kwh)
        # A faulty meter must not carry the forecast beyond any day that has been seen.
        limit_kwh = np.abs(np.nan_to_num(past_kwh)).max(axis=0)
        every_kwh = np.vstack([past_kwh, today_kwh.clip(-limit_kwh, limit_kwh)])
        slot = int(np.flatnonzero(is_read)[-1]) + 1
        every_kwh[:, :slot] = np.where(is_read, every_kwh, np.nan)[:, :slot]
        changes_kwh = corrections_kwh(every_kwh[None, :-1], every_kwh, slot)
        # A share s of the meters removes s of the variance that all of them would.
        changes_kwh[:-1] *= 1 - np.sqrt(1 - share[is_read].mean())
        return changes_kwh[:, CLOCK_SLOTS + slots]
