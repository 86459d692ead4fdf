"""Offers and their schedules as flat arrays, so that a million of them need no Python loop.

A name that ends in `_s` is in seconds, and counts from 1970 if it is an instant.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints, Texts
from features.calendar import DAY, HALF_HOUR, HOUR
from market.offers.frame import STATE_DEFAULTS, STATE_LISTS, TOLERANCE_KWH, energy_arrays
from market.offers.storage import Storage, storages

PERIOD_S, HOUR_S, DAY_S = (int(span.total_seconds()) for span in (HALF_HOUR, HOUR, DAY))


def to_seconds(instants: pd.Series) -> Ints:
    """Return instants as whole seconds since 1970."""
    return np.asarray(instants.to_numpy("datetime64[s]").astype(np.int64))


def to_instants(seconds: Ints) -> pd.DatetimeIndex:
    """Return seconds since 1970 as instants in UTC."""
    return pd.DatetimeIndex(seconds.astype("datetime64[s]").astype("datetime64[us]"), tz="UTC")


def _blank() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True)
class OfferBatch:
    """Flex-offers as arrays. Those named `slice_*` hold every offer's slices, laid end to end.

    An offer's *flexible energy* (`flex_kwh`) is what it takes above its slices' minima.
    """

    ids: Texts
    locations: Texts
    earliest_s: Ints
    step_s: Ints
    time_flex_steps: Ints
    n_slices: Ints
    slice_min_kwh: Floats
    slice_max_kwh: Floats
    min_kwh: Floats
    max_kwh: Floats
    # These count only for an offer that bounds a state, and may be left out if none does.
    slice_state_min_kwh: Floats = field(default_factory=_blank)
    slice_state_max_kwh: Floats = field(default_factory=_blank)
    slice_usual_kwh: Floats = field(default_factory=_blank)
    slice_home_kwh: Floats = field(default_factory=_blank)
    initial_state_kwh: Floats = field(default_factory=_blank)
    retention: Floats = field(default_factory=_blank)
    efficiency: Floats = field(default_factory=_blank)
    wear_per_kwh: Floats = field(default_factory=_blank)

    def __post_init__(self) -> None:
        for name, default in STATE_DEFAULTS.items():
            if not len(getattr(self, name)):
                size = len(self.slice_min_kwh if name in STATE_LISTS else self.ids)
                object.__setattr__(self, name, np.broadcast_to(default, size))

    @classmethod
    def from_frame(cls, offers: pd.DataFrame) -> "OfferBatch":
        """Return the batch of a valid frame of offers, which may also have a `location`."""
        earliest_s = to_seconds(offers["earliest_start"])
        step_s = offers["step_minutes"].to_numpy(np.int64) * 60
        locations = offers.get("location", pd.Series("", offers.index))
        return cls(
            ids=offers["offer_id"].to_numpy(object),
            locations=locations.fillna("").to_numpy(object),
            earliest_s=earliest_s,
            step_s=step_s,
            time_flex_steps=(to_seconds(offers["latest_start"]) - earliest_s) // step_s,
            **energy_arrays(offers),
        )

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each offer, with its total narrowed to what its slices allow."""
        return pd.DataFrame(
            {
                "offer_id": pd.array(self.ids, "str"),
                "location": pd.array(self.locations, "str"),
                "earliest_start": to_instants(self.earliest_s),
                "latest_start": to_instants(self.earliest_s + self.time_flex_steps * self.step_s),
                "step_minutes": self.step_s // 60,
                "slice_min_kwh": self.list_by_offer(self.slice_min_kwh),
                "slice_max_kwh": self.list_by_offer(self.slice_max_kwh),
                "min_kwh": self.sum_by_offer(self.slice_min_kwh) + self.min_flex_kwh,
                "max_kwh": self.sum_by_offer(self.slice_min_kwh) + self.max_flex_kwh,
            }
        )

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, is_kept: Bools) -> "OfferBatch":
        names, is_slice_kept = [field.name for field in fields(self)], is_kept[self.slice_offer]
        masks = {name: is_slice_kept if name.startswith("slice_") else is_kept for name in names}
        return OfferBatch(**{name: getattr(self, name)[mask] for name, mask in masks.items()})

    @cached_property
    def first_slice(self) -> Ints:
        """The index of each offer's first slice."""
        return np.cumsum(self.n_slices) - self.n_slices

    @cached_property
    def slice_offer(self) -> Ints:
        """The index of each slice's offer."""
        return np.repeat(np.arange(len(self)), self.n_slices)

    @cached_property
    def slice_position(self) -> Ints:
        """The place of each slice in its profile, from 0."""
        return np.arange(len(self.slice_offer)) - self.first_slice[self.slice_offer]

    @cached_property
    def n_starts(self) -> Ints:
        return self.time_flex_steps + 1

    @cached_property
    def first_start(self) -> Ints:
        """The index of each offer's earliest start, among all offers' starts laid end to end."""
        return np.cumsum(self.n_starts) - self.n_starts

    @cached_property
    def latest_end_s(self) -> Ints:
        return self.earliest_s + (self.time_flex_steps + self.n_slices) * self.step_s

    @cached_property
    def slice_flex_kwh(self) -> Floats:
        """The amount flexibility of each slice."""
        return self.slice_max_kwh - self.slice_min_kwh

    @cached_property
    def amount_flex_kwh(self) -> Floats:
        """The amount flexibility of each offer, before the constraint on its total."""
        return self.sum_by_offer(self.slice_flex_kwh)

    @cached_property
    def min_flex_kwh(self) -> Floats:
        """The flexible energy that each offer must take to reach its minimum total."""
        needed_kwh = self.min_kwh - self.sum_by_offer(self.slice_min_kwh)
        return np.clip(needed_kwh, 0, self.amount_flex_kwh)

    @cached_property
    def max_flex_kwh(self) -> Floats:
        """The flexible energy that each offer may take within its maximum total."""
        allowed_kwh = self.max_kwh - self.sum_by_offer(self.slice_min_kwh)
        return np.clip(allowed_kwh, self.min_flex_kwh, self.amount_flex_kwh)

    @cached_property
    def has_state(self) -> Bools:
        return np.isfinite(self.slice_state_min_kwh[self.first_slice])

    @cached_property
    def can_export(self) -> Bools:
        """Whether each offer has a state, and a home that may export while it runs."""
        lowest_kwh = self.slice_min_kwh.clip(max=0) + self.slice_home_kwh
        return self.has_state & (np.minimum.reduceat(lowest_kwh, self.first_slice) < 0)

    def storages(self) -> Iterator[tuple[Ints, Ints, Storage]]:
        """Yield the offers that bound a state, a few at a time, with their rows and slices."""
        return storages(vars(self))

    def sum_by_offer(self, by_slice: Floats) -> Floats:
        return np.add.reduceat(by_slice, self.first_slice)

    def list_by_offer(self, by_slice: Floats) -> list[list[float]]:
        return [part.tolist() for part in np.split(by_slice, self.first_slice)[1:]]

    def unmoved(self) -> "Schedule":
        """Return what each device does when left alone: its minimum energy, as early as it can.

        One with a state takes its usual energy, as far as its bounds allow.
        """
        before_kwh = np.cumsum(self.slice_flex_kwh) - self.slice_flex_kwh
        before_kwh -= before_kwh[self.first_slice][self.slice_offer]
        flex_kwh = np.clip(self.min_flex_kwh[self.slice_offer] - before_kwh, 0, self.slice_flex_kwh)
        kwh = self.slice_min_kwh + flex_kwh
        for _, slices, storage in self.storages():
            kwh[slices] = storage.steer(storage.slice_usual_kwh)
        return Schedule(self, np.zeros(len(self), np.int64), kwh)


@dataclass(frozen=True)
class Schedule:
    """A start for each offer, as steps after its earliest, and the energy of each slice."""

    offers: OfferBatch
    shift_steps: Ints
    kwh: Floats

    def __getitem__(self, is_kept: Bools) -> "Schedule":
        kwh = self.kwh[is_kept[self.offers.slice_offer]]
        return Schedule(self.offers[is_kept], self.shift_steps[is_kept], kwh)

    def spans_s(self) -> tuple[Ints, Ints]:
        """Return the start and end of each slice."""
        offers, offer = self.offers, self.offers.slice_offer
        steps, step_s = self.shift_steps[offer] + offers.slice_position, offers.step_s[offer]
        start_s = offers.earliest_s[offer] + steps * step_s
        return start_s, start_s + step_s

    def to_frame(self) -> pd.DataFrame:
        """Return `offer_id`, `ts` and `kwh`, with a row for each slice.

        If any offer bounds a state, `state_kwh` has that state as each of its slices ends.
        """
        ids = pd.array(self.offers.ids, "str").take(self.offers.slice_offer)
        ts = to_instants(self.spans_s()[0])
        columns: dict[str, Any] = {"offer_id": ids, "ts": ts, "kwh": self.kwh}
        for _, slices, storage in self.offers.storages():
            states_kwh = columns.setdefault("state_kwh", np.full(len(ts), np.nan))
            states_kwh[slices] = storage.states(self.kwh[slices])
        return pd.DataFrame(columns)

    def wear(self) -> float:
        """Return the cost of wear on all the offers' stores."""
        return float(self.offers.wear_per_kwh[self.offers.slice_offer] @ (-self.kwh).clip(min=0))

    def replacing(self, is_replaced: Bools, part: "Schedule") -> "Schedule":
        """Return a copy in which the chosen offers follow `part`, a schedule of those alone."""
        shift_steps, kwh = self.shift_steps.copy(), self.kwh.copy()
        shift_steps[is_replaced] = part.shift_steps
        kwh[is_replaced[self.offers.slice_offer]] = part.kwh
        return Schedule(self.offers, shift_steps, kwh)

    def checked(self) -> "Schedule":
        """Return this schedule if it keeps every constraint. A failure is a fault in flexcast."""
        offers = self.offers
        is_slice_kept = _is_within(self.kwh, offers.slice_min_kwh, offers.slice_max_kwh)
        is_kept = (self.shift_steps >= 0) & (self.shift_steps <= offers.time_flex_steps)
        is_kept &= _is_within(offers.sum_by_offer(self.kwh), offers.min_kwh, offers.max_kwh)
        is_kept &= np.logical_and.reduceat(is_slice_kept, offers.first_slice)
        for rows, slices, storage in offers.storages():
            is_kept[rows] &= storage.is_kept(self.kwh[slices], 10 * TOLERANCE_KWH)
        if not is_kept.all():
            raise RuntimeError(f"The schedule of {offers.ids[is_kept.argmin()]!r} breaks a bound.")
        return self


def _is_within(kwh: Floats, min_kwh: Floats, max_kwh: Floats) -> Bools:
    # An offer's own bounds may disagree by the tolerance, and rounding adds to that.
    tolerance_kwh = 2 * TOLERANCE_KWH + 1e-9 * np.abs(kwh)
    return (kwh >= min_kwh - tolerance_kwh) & (kwh <= max_kwh + tolerance_kwh)
