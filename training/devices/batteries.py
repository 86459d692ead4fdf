"""Flex-offers of home batteries, and of cars that may give energy back (vehicle-to-grid)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints
from features.calendar import HALF_HOUR, PERIOD_HOURS, PERIOD_MINUTES, clock_slots_at
from market.offers.frame import energy_arrays, with_totals
from market.offers.storage import storages

USUAL_DAYS = 14
MIN_DAYS = 3


@dataclass(frozen=True)
class HomeLoad:
    """What the rest of each store's home takes, net of its panels, in kWh as store x half hour."""

    usual_kwh: Floats  # NaN where too little is known
    lowest_kwh: Floats

    @classmethod
    def from_days(cls, kwh: Floats) -> "HomeLoad":
        """Return the load by clock slot, from readings as store x day x clock slot."""
        return cls(usual_day(kwh), np.fmin.reduce(kwh[:, -USUAL_DAYS:], axis=1))

    def __getitem__(self, stores: Bools | Ints) -> "HomeLoad":
        return HomeLoad(self.usual_kwh[stores], self.lowest_kwh[stores])

    def at(self, slots: Ints) -> "HomeLoad":
        return HomeLoad(self.usual_kwh[:, slots], self.lowest_kwh[:, slots])


def most_given_kwh(stores: pd.DataFrame, home_kwh: Floats) -> Floats:
    """Return the most that each store may give without its home exporting past the limit."""
    power_kwh, limit_kwh = (
        stores[[name]].to_numpy(float) * PERIOD_HOURS for name in ("power_kw", "export_limit_kw")
    )
    return np.asarray(np.fmin(power_kwh, (limit_kwh + home_kwh).clip(min=0)))


def usual_day(kwh: Floats) -> Floats:
    """Return the mean of the last two weeks, or NaN where they have too few readings."""
    recent = kwh[:, -USUAL_DAYS:].astype(float)
    days = np.isfinite(recent).sum(axis=1)
    return np.asarray(np.nansum(recent, axis=1) / np.where(days >= MIN_DAYS, days, np.nan))


def battery_offers(
    batteries: pd.DataFrame, home: HomeLoad, usual_kwh: Floats, start: pd.Timestamp
) -> pd.DataFrame:
    """Return a day-long offer for each battery, which starts the day at its reserve.

    `batteries` has the columns of `units`, with none blank but `export_limit_kw`. Where `usual_kwh`
    is NaN, a battery left alone is taken to cover its home's load from its home's surplus.
    """
    ones, capacity_kwh = np.ones(usual_kwh.shape), batteries[["capacity_kwh"]].to_numpy(float)
    reserve_kwh = capacity_kwh * batteries[["reserve_pct"]].to_numpy(float) / 100
    lists = {
        # Planned on the lowest load, a battery that may not export would sit full and unused.
        "slice_min_kwh": 0 - most_given_kwh(batteries, home.usual_kwh),
        "slice_firm_min_kwh": 0 - most_given_kwh(batteries, home.lowest_kwh),
        "slice_max_kwh": ones * batteries[["power_kw"]].to_numpy(float) * PERIOD_HOURS,
        "slice_state_min_kwh": ones * reserve_kwh,
        "slice_state_max_kwh": ones * capacity_kwh,
        "slice_usual_kwh": np.where(np.isnan(usual_kwh), -home.usual_kwh, usual_kwh),
        "slice_home_kwh": home.usual_kwh,
    }
    offers = batteries[["unit_id", "asset_class", "efficiency", "wear_per_kwh"]].assign(
        earliest_start=start,
        latest_start=start,
        step_minutes=PERIOD_MINUTES,
        initial_state_kwh=reserve_kwh[:, 0],
        **{name: pd.Series(kwh.tolist(), batteries.index) for name, kwh in lists.items()},
    )
    offers, taken_kwh = with_totals(offers), usual_kwh.copy()
    for rows, _, storage in storages(energy_arrays(offers)):
        # One that follows its home takes only as much of the surplus as it can hold.
        followed_kwh = storage.steer(storage.slice_usual_kwh)
        taken_kwh[rows] = np.where(np.isnan(usual_kwh[rows]), followed_kwh, usual_kwh[rows])
    return offers.assign(usual_kwh=taken_kwh.clip(min=0).sum(axis=1))


def vehicle_to_grid(
    offers: pd.DataFrame, cars: pd.DataFrame, home: HomeLoad, zone: str
) -> pd.DataFrame:
    """Return cars' offers, widened to their whole windows and to giving energy back.

    `cars` and `home`, which is by clock slot, have a row for each offer. A car is taken to be full
    after its usual charge. With no `reserve_pct`, it never holds less than it came with.
    """
    one_way, capacity_kwh = np.sqrt(cars["efficiency"].to_numpy()), cars["capacity_kwh"].to_numpy()
    came_kwh = (capacity_kwh - one_way * offers["usual_kwh"].to_numpy()).clip(min=0)
    floor_kwh = np.fmin(came_kwh, capacity_kwh * cars["reserve_pct"].to_numpy(float) / 100)
    leaves_kwh = np.minimum(came_kwh + one_way * offers["min_kwh"].to_numpy(), capacity_kwh)
    given_kwh, rows = most_given_kwh(cars, home.lowest_kwh), []
    for at, offer in enumerate(offers.to_dict("records")):
        power_kwh, start = max(offer["slice_max_kwh"]), offer["earliest_start"]
        steps = (offer["latest_start"] - start) // HALF_HOUR + len(offer["slice_max_kwh"])
        slots = clock_slots_at(pd.date_range(start, periods=steps, freq=HALF_HOUR), zone)
        ones = np.ones(steps)
        lists = {
            "slice_min_kwh": 0 - np.fmin(given_kwh[at, slots], power_kwh),
            "slice_max_kwh": power_kwh * ones,
            "slice_state_min_kwh": np.append(floor_kwh[at] * ones[1:], leaves_kwh[at]),
            "slice_state_max_kwh": capacity_kwh[at] * ones,
            "slice_usual_kwh": (offer["min_kwh"] - power_kwh * np.arange(steps)).clip(0, power_kwh),
            # The home's usual load may hold this car's own charging.
            "slice_home_kwh": home.lowest_kwh[at, slots],
        }
        rows.append(offer | {name: kwh.tolist() for name, kwh in lists.items()})
    state = {name: cars[name].to_numpy() for name in ("efficiency", "wear_per_kwh")}
    widened = pd.DataFrame(rows, offers.index).assign(initial_state_kwh=came_kwh, **state)
    return with_totals(widened.assign(latest_start=offers["earliest_start"]))


def with_energy_to_fill(offers: pd.DataFrame) -> pd.DataFrame:
    """Return offers in which a battery's or car's `max_kwh` is what it takes to fill it.

    The offer's own maximum also counts all that endless cycling could lose, which no one expects.
    """
    stores = offers[offers["efficiency"] < 1] if "efficiency" in offers else offers[:0]
    if stores.empty:
        return offers
    room_kwh = stores["slice_state_max_kwh"].map(max) - stores["initial_state_kwh"]
    kwh = (room_kwh / stores["efficiency"] ** 0.5).clip(upper=stores["max_kwh"])
    return offers.assign(max_kwh=kwh.reindex(offers.index).fillna(offers["max_kwh"]))
