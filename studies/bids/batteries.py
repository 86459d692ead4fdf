"""What batteries, in homes and cars, add to a turn-down beyond the forecast of their homes."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from features.arrays import Floats, Ints
from features.calendar import CLOCK_SLOTS, DAY, HALF_HOUR, PERIOD_HOURS
from features.membership import is_among
from market.offers.batch import PERIOD_S, OfferBatch
from market.offers.frame import flatten
from market.scheduling.prices import Prices
from market.scheduling.spot import schedule_spot
from pipelines.inputs import ForecastInputs
from pipelines.offers.grid import tight_periods
from pipelines.offers.prices import loaded_prices
from pipelines.offers.standing import standing_schedules
from storage.runs import RunFiles
from storage.workspace import Workspace


def battery_offers(run: RunFiles) -> pd.DataFrame:
    """Return the run's offers of metered batteries and exporting cars."""
    offers = run.load("offers") if run.has("offers") else pd.DataFrame()
    return offers.dropna(subset="turn_down_kw") if "turn_down_kw" in offers else offers[:0]


def offered_batteries(run: RunFiles, day: date, periods: Ints) -> pd.DataFrame:
    """Return the `battery_offers` that span the day's `periods`.

    Each has its `first_period`, and `slice_kwh`, which is its schedule or else its usual use.
    """
    if (offers := battery_offers(run)).empty:
        return offers
    slices = standing_schedules(run.workspace, day)
    by_offer = slices[slices["offer_id"].isin(offers["offer_id"])].groupby("offer_id")["kwh"]
    kwh = offers["offer_id"].map(by_offer.agg(list)).astype(object)
    least_kwh = offers["slice_min_kwh"]
    first = (offers["earliest_start"] - run.workspace.calendar.at(day)) // HALF_HOUR
    offers = offers.assign(
        first_period=first,
        slice_kwh=kwh.fillna(offers["slice_usual_kwh"]),
        slice_firm_min_kwh=offers.get("slice_firm_min_kwh", least_kwh).fillna(least_kwh),
    )
    spans: pd.Series = (first <= periods[0]) & (periods[-1] < first + least_kwh.map(len))
    return offers[spans]


def added_kwh(offers: pd.DataFrame, periods: Ints) -> Floats:
    """Return battery x period: the delivery that is in neither the baseline nor the forecast.

    Each battery spreads what it holds as the window opens evenly over the window. The baseline
    already has its usual use, and the forecast has learned its response to past events.
    """
    kwh = np.zeros((len(offers), len(periods)))
    learned_kwh = offers[["turn_down_kw"]].to_numpy() * PERIOD_HOURS
    planned_kwh, firm_kwh = (flatten(offers[n]) for n in ("slice_kwh", "slice_firm_min_kwh"))
    for rows, slices, day in OfferBatch.from_frame(offers).storages():
        at = periods - offers[["first_period"]].to_numpy()[rows]
        held_kwh = np.c_[day.initial_state_kwh, day.states(day.steer(planned_kwh[slices]))]
        lists = {name: each for name, each in vars(day).items() if name.startswith("slice_")}
        lists |= {"slice_min_kwh": firm_kwh[slices], "slice_state_min_kwh": day.viable_kwh[0]}
        window = replace(
            day,
            initial_state_kwh=np.take_along_axis(held_kwh, at[:, :1], axis=1),
            min_kwh=day.min_kwh - np.inf,
            max_kwh=day.max_kwh + np.inf,
            **{name: np.take_along_axis(each, at, axis=1) for name, each in lists.items()},
        )
        counted_kwh = window.slice_usual_kwh - learned_kwh[rows]
        spare_kwh = (counted_kwh - window.steer(window.slice_min_kwh)).mean(axis=1, keepdims=True)
        kwh[rows] = counted_kwh - window.steer(counted_kwh - spare_kwh)
    return kwh


@dataclass(frozen=True)
class CarPlans:
    """What exporting cars would be told to give back, when they plug in on the inputs' day."""

    workspace: Workspace
    inputs: ForecastInputs

    def added_kwh(self, cars: pd.DataFrame, periods: Ints, reward_per_kwh: float) -> Floats:
        """Return car x period: its cheapest plan's discharge, less what the forecast learned."""
        if self._prices is None:
            return np.zeros((len(cars), len(periods)))
        start_s, batch = self._start_s + PERIOD_S * periods, OfferBatch.from_frame(cars)
        per_mwh = np.full(len(periods), 1000 * reward_per_kwh)
        planned_kwh = schedule_spot(
            batch, self._prices.plus(start_s, start_s + PERIOD_S, per_mwh)
        ).kwh
        at = batch.first_slice[:, None] + periods - cars[["first_period"]].to_numpy()
        kwh = (-planned_kwh[at] - cars[["turn_down_kw"]].to_numpy() * PERIOD_HOURS).clip(min=0)
        return np.where(is_among(cars["unit_id"], self._behind_tight_substations)[:, None], 0, kwh)

    @property
    def _start_s(self) -> int:
        return int(self.inputs.calendar.at(self.inputs.day).timestamp())

    @cached_property
    def _prices(self) -> Prices | None:
        """The prices around the day. Any that are missing repeat the last known day's."""
        inputs = self.inputs
        prices = loaded_prices(inputs.marts, inputs.day - DAY, inputs.day + DAY, inputs.calendar)
        return prices and prices.repeated().cautious()

    @cached_property
    def _behind_tight_substations(self) -> pd.Series:
        units, start_s = self.inputs.units, self._start_s + PERIOD_S * np.arange(CLOCK_SLOTS)
        tight = tight_periods(self.workspace, self.inputs, start_s)
        return units["unit_id"][units["substation_id"].isin(tight)]


def added_paths_kwh(offers: pd.DataFrame, kwh: Floats, paths: int) -> Floats:
    """Return path x period: the sum of `kwh`, if each battery answers with its probability."""
    draws = np.random.default_rng(0).random((paths, len(offers)), np.float32)
    return np.asarray((draws < offers["probability"].to_numpy()) @ kwh)
