"""EVs' and appliances' runs, from the `runs` table or cut from their readings."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from features.calendar import DAY, days_between
from features.devices.cycles import EV, HEAT_PUMP, WET_APPLIANCES
from features.devices.detection import detect_cycles
from features.devices.usage import DeviceUsage
from features.membership import can_take_part, is_among
from pipelines.inputs import ForecastInputs
from pipelines.offers.readings import device_readings
from storage.settings import Settings
from training.devices.offers.rules import OfferRules

# Habits are pooled, and more devices than this teach them little more.
MAX_LEARNED_FROM = 250
CHUNK_DEVICES = 1000
CHUNKS_READ_AT_ONCE = 15
READ_MINUTES = 22 * 60  # a meter with fewer in a day was out


def rules_of(settings: Settings) -> OfferRules:
    return OfferRules(
        **{field.name: getattr(settings.devices, field.name) for field in fields(OfferRules)}
    )


@dataclass(frozen=True)
class DeviceHistory:
    """Every unit with runs, and every EV or wet appliance, from `first` to the last known day."""

    inputs: ForecastInputs
    first: date
    # Thresholds for cutting runs see only the readings before this day. By default, all.
    learn_before: date | None = None

    @cached_property
    def units(self) -> pd.DataFrame:
        """A home's devices stay together, in an order that is fixed but as good as random."""
        units = self.inputs.units
        has_runs = is_among(units["unit_id"], self.inputs.units_with_runs(self.first))
        is_device = has_runs | units["asset_class"].isin([EV, *WET_APPLIANCES])
        units = units.assign(is_metered=~has_runs & units["shard"].notna())
        units = units[is_device & can_take_part(units) & (units["asset_class"] != HEAT_PUMP)]
        homes = units["parent_unit_id"].fillna(units["unit_id"])
        order = pd.util.hash_pandas_object(homes, index=False)
        return units.assign(order=order).sort_values("order", kind="stable")

    def sample(self, size: int = MAX_LEARNED_FROM) -> DeviceUsage:
        return next(self.chunks(size, at_once=1))

    def chunks(
        self, size: int = CHUNK_DEVICES, at_once: int = CHUNKS_READ_AT_ONCE
    ) -> Iterator[DeviceUsage]:
        order = self.units["order"].to_numpy()
        chunk = pd.Series(np.searchsorted(order, order) // size, self.units.index)
        for _, some in self.units.groupby(chunk // at_once):
            runs = self.inputs.runs(self.first, some["unit_id"], with_unfinished=True)
            codes, ids = runs["unit_id"].factorize()
            chunk_of_run = chunk[ids].to_numpy()[codes]
            for number, units in some.groupby(chunk):
                yield self._usage(units, runs[chunk_of_run == number])

    def _usage(self, units: pd.DataFrame, runs: pd.DataFrame) -> DeviceUsage:
        calendar, last = self.inputs.calendar, self.inputs.last_device_day
        days = days_between(self.first, last)
        is_read = np.ones((len(units), len(days)), bool)
        if (is_metered := units["is_metered"].to_numpy()).any():
            rows = device_readings(self.inputs, units[is_metered], self.first, last)
            day = rows["ts"].dt.tz_convert(calendar.timezone).dt.date
            minutes = rows.groupby(["unit_id", day])["step_minutes"].sum().unstack()
            is_read[is_metered] = (
                minutes.reindex(index=units.index[is_metered], columns=days) >= READ_MINUTES
            )
            if len(rows):
                cut = detect_cycles(rows, calendar.at(self.learn_before or last + DAY))
                runs = pd.concat([runs, cut], ignore_index=True)
        lag_days = self.inputs.settings.device_lag_days
        return DeviceUsage.of(units, runs, self.first, last, calendar, lag_days, is_read)
