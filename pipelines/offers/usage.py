"""Read devices' own meters, and their cycles: from the `runs` table, or detected in readings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.dataset as ds

from features.calendar import DAY, HALF_HOUR, PERIOD_MINUTES, days_between
from features.devices.cycles import EV, HEAT_PUMP, WET_APPLIANCES
from features.devices.detection import detect_cycles
from features.devices.usage import DeviceUsage
from features.membership import can_take_part, is_among
from pipelines.inputs import ForecastInputs
from pipelines.inputs.readings import period_array

# Habits are pooled, and more devices than this teach them little more.
MAX_TRAINING_DEVICES = 250
CHUNK_DEVICES = 1000
CHUNKS_READ_AT_ONCE = 15
MIN_READ_MINUTES = 22 * 60  # a meter with fewer in a day was out

VALUES = ["step_minutes", "kwh", "indoor_c", "heat_kwh"]
READING_COLUMNS = ["unit_id", "ts", *VALUES]


@dataclass(frozen=True)
class DeviceHistory:
    """Every EV, wet appliance or unit with cycles, from `first` to the origin."""

    inputs: ForecastInputs
    first: date
    # Thresholds for detecting cycles see only what this day's origin knew. By default, all.
    learn_before: date | None = None

    @cached_property
    def units(self) -> pd.DataFrame:
        """The devices, in a fixed pseudo-random order that keeps those of a home together."""
        units = self.inputs.units
        has_cycles = is_among(units["unit_id"], self.inputs.units_with_cycles(self.first))
        is_device = has_cycles | units["asset_class"].isin([EV, *WET_APPLIANCES])
        units = units.assign(is_metered=~has_cycles & units["shard"].notna())
        units = units[is_device & can_take_part(units) & (units["asset_class"] != HEAT_PUMP)]
        homes = units["parent_unit_id"].fillna(units["unit_id"])
        order = pd.util.hash_pandas_object(homes, index=False)
        return units.assign(order=order).sort_values("order", kind="stable")

    def sample(self, size: int = MAX_TRAINING_DEVICES) -> DeviceUsage:
        """Return the usage of about `size` devices, in whole homes."""
        return next(self.chunks_of(next(self.batches(size, chunks=1))))

    def chunks(self) -> Iterator[DeviceUsage]:
        """Yield the usage of about `CHUNK_DEVICES` devices at a time."""
        for batch in self.batches():
            yield from self.chunks_of(batch)

    def batches(
        self, size: int = CHUNK_DEVICES, chunks: int = CHUNKS_READ_AT_ONCE
    ) -> Iterator[pd.DataFrame]:
        """Yield `units`, so many `chunks` at a time. A `chunk` has about `size`, in whole homes."""
        order = self.units["order"].to_numpy()
        units = self.units.assign(chunk=np.searchsorted(order, order) // size)
        for _, batch in units.groupby(units["chunk"] // chunks):
            yield batch

    def chunks_of(self, batch: pd.DataFrame) -> Iterator[DeviceUsage]:
        """Yield the usage of each chunk in one of `batches`, whose cycles are read together."""
        cycles = self.inputs.cycles(self.first, batch["unit_id"], with_unfinished=True)
        codes, ids = cycles["unit_id"].factorize()
        chunk_of_cycle = batch["chunk"].reindex(pd.Index(ids)).to_numpy()[codes]
        for number, units in batch.groupby("chunk"):
            yield self._usage(units, cycles[chunk_of_cycle == number])

    def _usage(self, units: pd.DataFrame, cycles: pd.DataFrame) -> DeviceUsage:
        inputs, calendar = self.inputs, self.inputs.calendar
        days = days_between(self.first, last_whole_device_day(inputs))
        is_read = np.ones((len(units), len(days)), bool)
        if (is_metered := units["is_metered"].to_numpy()).any():
            rows = device_readings(inputs, units[is_metered], self.first, inputs.last_device_day)
            day = rows["ts"].dt.tz_convert(calendar.timezone).dt.date
            minutes = rows.groupby(["unit_id", day])["step_minutes"].sum().unstack()
            minutes = minutes.reindex(index=units.index[is_metered], columns=days)
            is_read[is_metered] = minutes >= MIN_READ_MINUTES
            if len(rows):
                learning = replace(inputs, day=self.learn_before or inputs.day)
                detected = detect_cycles(rows, learning.devices_known_until)
                cycles = pd.concat([cycles, detected], ignore_index=True)
        usage = DeviceUsage(
            devices=units.reset_index(drop=True),
            cycles=pd.DataFrame(),
            is_read=is_read,
            first_day=self.first,
            calendar=calendar,
            **known_at_origin(inputs),
        )
        device = units.index.get_indexer(pd.Index(cycles["unit_id"]))
        return usage.with_cycles(cycles.assign(device=device))


def known_at_origin(inputs: ForecastInputs) -> dict[str, Any]:
    """Return the `lag_days` and `morning_hours` of a `DeviceUsage` that ends at the origin."""
    last = last_whole_device_day(inputs)
    hours = inputs.settings.origin_hour if last < inputs.last_device_day else 0
    return {"lag_days": (inputs.day - last).days, "morning_hours": hours}


def last_whole_device_day(inputs: ForecastInputs) -> date:
    """Return the last day that had ended when devices' data was cut."""
    return inputs.calendar.day_of(inputs.devices_known_until) - DAY


def device_readings(
    inputs: ForecastInputs, units: pd.DataFrame, first: date, last: date
) -> pd.DataFrame:
    """Return `READING_COLUMNS` up to the origin, at a finer step on the days that have one."""
    is_wanted = ds.field("unit_id").isin(units["unit_id"].tolist())
    days = days_between(first, last)
    midnights = pd.Series([inputs.calendar.at(day) for day in days], days)
    parts = [pd.DataFrame(columns=READING_COLUMNS)]
    for shard in units["shard"].dropna().astype(int).unique():
        coarse = inputs.marts.days("unit_days", first, last, shard, where=is_wanted)
        if coarse is None or not len(coarse):
            continue
        fine = inputs.marts.days("fine_readings", first, last, shard, where=is_wanted)
        keys = coarse.select(["unit_id", "local_date"]).to_pandas()
        kwh = period_array(coarse["kwh"].combine_chunks().flatten())
        is_used = np.isfinite(kwh)
        if fine is not None and len(rows := fine.to_pandas()):
            # A day may be fine in part only, and is then taken from its half hours.
            minutes = rows.groupby(list(keys))["step_minutes"].sum()
            covered = minutes.reindex(pd.MultiIndex.from_frame(keys)).fillna(0).to_numpy()
            is_fine = covered >= PERIOD_MINUTES * is_used.sum(axis=1) - 60
            is_used &= ~is_fine[:, None]
            parts.append(rows.merge(keys[is_fine])[READING_COLUMNS])
        row, period = np.nonzero(is_used)
        ts = pd.DatetimeIndex(midnights[keys["local_date"]])[row] + period * pd.Timedelta(HALF_HOUR)
        columns = {"unit_id": keys["unit_id"].array[row], "ts": ts, "kwh": kwh[is_used]}
        parts.append(pd.DataFrame(columns).assign(step_minutes=PERIOD_MINUTES))
    types = {"unit_id": "str", "ts": "datetime64[us, UTC]"} | dict.fromkeys(VALUES, float)
    rows = pd.concat([part.reindex(columns=READING_COLUMNS).astype(types) for part in parts])
    ends = rows["ts"] + pd.to_timedelta(rows["step_minutes"], unit="min")
    return rows[(ends <= inputs.devices_known_until).to_numpy()]
