"""Make the offers of batteries and of cars that may export, from their homes' readings."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats
from features.calendar import CLOCK_SLOTS, DAY, HALF_HOUR, PERIODS_PER_HOUR, days_between
from features.clock import to_clock
from features.devices.cycles import BATTERY, EV
from features.membership import can_take_part, is_among, is_enrolled, is_household
from pipelines.inputs import ForecastInputs
from training.devices.batteries import (
    MIN_DAYS,
    USUAL_DAYS,
    HomeLoad,
    battery_offers,
    usual_day,
    vehicle_to_grid,
)

HISTORY_DAYS = 56


@dataclass(frozen=True)
class StorageDevices:
    """The home batteries, and the cars that have their ratings and may export."""

    inputs: ForecastInputs
    only_home: str | None = None

    @cached_property
    def units(self) -> pd.DataFrame:
        """Their rows, with defaults filled in. Those in one home split its connection by power."""
        units, settings = self.inputs.units, self.inputs.settings.devices
        units = units[can_take_part(units) & is_enrolled(units, [self.inputs.day])[:, 0]]
        is_battery, is_car = (units["asset_class"] == kind for kind in (BATTERY, EV))
        may_export = (units[["capacity_kwh", "power_kw", "export_limit_kw"]] > 0).all(axis=1)
        units = units[is_battery | (is_car & may_export)]
        units = units.fillna(settings.model_dump(include={"efficiency", "wear_per_kwh"}))
        units.loc[is_battery & units["reserve_pct"].isna(), "reserve_pct"] = settings.reserve_pct
        home = units["parent_unit_id"].fillna(units["unit_id"])
        power_kw = units["power_kw"].fillna(settings.least_charger_kw)
        share = power_kw / power_kw.groupby(home).transform("sum")
        own_kw = units["export_limit_kw"].groupby(home).transform("min")
        limit_kw = np.fmin(own_kw, home.map(self.inputs.units["export_limit_kw"]))
        units = units.assign(home_id=home, share=share, export_limit_kw=share * limit_kw)
        return units[home == self.only_home] if self.only_home else units

    def battery_offers(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the batteries' offers, and the `unit_id` and `reason` of those that have none."""
        inputs, units = self.inputs, self.units
        others = inputs.units[is_household(inputs.units) & inputs.units["capacity_kwh"].notna()]
        misplaced = "it has a capacity_kwh but is a home: give its battery a row of its own"
        declined = others[["unit_id"]].assign(reason=misplaced)
        if not (is_battery := (units["asset_class"] == BATTERY).to_numpy()).any():
            return pd.DataFrame(), declined
        problems = {
            "it has no capacity_kwh": units["capacity_kwh"].isna(),
            "it has no power_kw": units["power_kw"].isna(),
            "its reserve is all of its capacity": units["reserve_pct"] >= 100,
            "its readings give back more than they take: charging must be positive": (
                np.nansum(self._readings[0], axis=(1, 2)) < -2 * units["capacity_kwh"]
            ),
            f"its home, and its own meter if it has one, lack {MIN_DAYS} recent days of readings": (
                np.isnan(self._home.usual_kwh).any(axis=1)
            ),
        }
        reason = np.select(list(problems.values()), list(problems), "")
        refused = units[["unit_id"]].assign(reason=reason)[is_battery & (reason != "")]
        declined, is_offered = pd.concat([declined, refused]), is_battery & (reason == "")
        if not is_offered.any():
            return pd.DataFrame(), declined
        slots, start = inputs.calendar.clock_slots(inputs.day), inputs.calendar.at(inputs.day)
        home, usual_kwh = self._home[is_offered].at(slots), self._usual_kwh[is_offered][:, slots]
        offers = battery_offers(units[is_offered], home, usual_kwh, pd.Timestamp(start))
        offers["probability"] = self._online_share[is_offered]
        return offers.assign(turn_down_kw=self._turn_down_kw[is_offered], date=inputs.day), declined

    def with_vehicle_to_grid(self, offers: pd.DataFrame) -> pd.DataFrame:
        """Return cars' and appliances' offers, with those of the cars that may export widened."""
        if not is_among(self.units["unit_id"], offers["unit_id"]).any():
            return offers
        row = self.units.index.get_indexer(pd.Index(offers["unit_id"]))
        is_widened = (row >= 0) & np.isfinite(self._home.usual_kwh[row]).all(axis=1)
        if not len(row := row[is_widened]):
            return offers
        cars, zone = self.units.iloc[row], self.inputs.settings.timezone
        widened = vehicle_to_grid(offers[is_widened], cars, self._home[row], zone)
        return pd.concat(
            [offers[~is_widened], widened.assign(turn_down_kw=self._turn_down_kw[row])]
        )

    @cached_property
    def _readings(self) -> tuple[Floats, Floats, Bools]:
        """Each store's own kWh and its home's, as store x day x clock slot, and its event days."""
        inputs, ids = self.inputs, pd.Index([*self.units["unit_id"], *self.units["home_id"]])
        kwh = np.full((len(ids), HISTORY_DAYS, CLOCK_SLOTS), np.nan, np.float32)
        is_event_day = np.zeros(kwh.shape[:2], bool)
        for shard in inputs.units["shard"].reindex(ids.unique()).dropna().unique():
            panel = inputs.panel(int(shard), self._days[0]).between(self._days[0], self._days[-1])
            row = pd.Index(panel.unit_ids).get_indexer(ids)
            kwh[row >= 0] = to_clock(panel.kwh[row[row >= 0]], panel.days, inputs.calendar)
            is_event_day[row >= 0] = panel.is_event_day[row[row >= 0]]
        own_kwh, home_kwh = np.split(kwh, 2)
        return own_kwh, home_kwh, np.logical_or(*np.split(is_event_day, 2))

    @cached_property
    def _days(self) -> list[date]:
        last = self.inputs.last_reading_day
        return days_between(last - (HISTORY_DAYS - 1) * DAY, last)

    @cached_property
    def _home(self) -> HomeLoad:
        """Each store's share of what its home takes besides its stores. With no home it is zero."""
        (own_kwh, home_kwh, _), units = self._readings, self.units
        home, names = pd.factorize(units["home_id"])
        is_metered, stored_kwh = self._is_metered, np.zeros((len(names), *own_kwh.shape[1:]))
        np.add.at(stored_kwh, home[is_metered], own_kwh[is_metered])
        rest_kwh = (home_kwh - stored_kwh[home]) * units["share"].to_numpy()[:, None, None]
        rest_kwh[units["parent_unit_id"].isna()] = 0
        return HomeLoad.from_days(rest_kwh)

    @cached_property
    def _is_metered(self) -> Bools:
        return self.units["shard"].notna().to_numpy()

    @cached_property
    def _usual_kwh(self) -> Floats:
        own_kwh, _, is_event_day = self._readings
        return usual_day(np.where(is_event_day[..., None], np.nan, own_kwh))

    @cached_property
    def _online_share(self) -> Floats:
        """The share of recent days on which a store's own meter was heard from, if it has one."""
        is_read = np.isfinite(self._readings[0][:, -USUAL_DAYS:]).any(axis=2)
        return np.where(self._is_metered, is_read.mean(axis=1), 1)

    @cached_property
    def _turn_down_kw(self) -> Floats:
        """Each store's mean response to its past turn-downs, or NaN if its use is not known."""
        inputs, own_kwh = self.inputs, self._readings[0]
        events = inputs.events(self._days[0])
        events = events[(events["status"] == "dispatched") & (events["direction"] == "turn_down")]
        # The clock slots of each event, over all the days laid end to end.
        slots = pd.date_range(self._days[0], periods=own_kwh[0].size, freq=HALF_HOUR).to_numpy()
        zone = inputs.settings.timezone
        start, end = (
            events[edge].dt.tz_convert(zone).dt.tz_localize(None).to_numpy()[:, None]
            for edge in ("start", "end")
        )
        is_inside = (start <= slots) & (slots < end)
        is_called = inputs.members(self.units, events).T @ is_inside
        moved_kwh = (self._usual_kwh[:, None] - own_kwh).reshape(is_called.shape)
        is_seen = is_called & np.isfinite(moved_kwh)
        mean_kwh = np.where(is_seen, moved_kwh, 0).sum(axis=1) / is_seen.sum(axis=1).clip(min=1)
        is_known = np.isfinite(self._usual_kwh).all(axis=1)
        return np.where(is_known, PERIODS_PER_HOUR * mean_kwh.clip(min=0), np.nan)
