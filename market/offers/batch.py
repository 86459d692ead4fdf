"""Offers and their schedules as flat arrays, so that a million need no loop."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints, Texts
from market.offers.frame import TOLERANCE_KWH, flatten


def spread(counts: Ints) -> tuple[Ints, Ints]:
    """For lists of these lengths laid end to end: each item's list, and its place in it."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def as_seconds(instants: pd.Series) -> Ints:
    return np.asarray(instants.to_numpy("datetime64[s]").astype(np.int64))


def as_instants(seconds: Ints) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.astype("datetime64[s]").astype("datetime64[us]"), tz="UTC")


@dataclass(frozen=True)
class OfferBatch:
    """Times are seconds since 1970. `low` and `high` hold every offer's slices, end to end."""

    ids: Texts
    locations: Texts
    earliest: Ints
    step: Ints
    shifts: Ints  # the steps by which the start may be put off
    counts: Ints  # of slices
    low: Floats
    high: Floats
    min_kwh: Floats
    max_kwh: Floats

    @classmethod
    def of(cls, offers: pd.DataFrame) -> "OfferBatch":
        """From a valid frame of offers, which may also have a `location`."""
        earliest, low = as_seconds(offers["earliest_start"]), flatten(offers["slice_min_kwh"])
        step = offers["step_minutes"].to_numpy(np.int64) * 60
        locations = offers.get("location", pd.Series("", offers.index))
        return cls(
            ids=offers["offer_id"].to_numpy(object),
            locations=locations.fillna("").to_numpy(object),
            earliest=earliest,
            step=step,
            shifts=(as_seconds(offers["latest_start"]) - earliest) // step,
            counts=offers["slice_min_kwh"].map(len).to_numpy(np.int64),
            low=low,
            high=np.maximum(low, flatten(offers["slice_max_kwh"])),
            min_kwh=offers["min_kwh"].to_numpy(float),
            max_kwh=offers["max_kwh"].to_numpy(float),
        )

    def frame(self) -> pd.DataFrame:
        def listed(values: Floats) -> list[list[float]]:
            return [part.tolist() for part in np.split(values, self.first)[1:]]

        return pd.DataFrame(
            {
                "offer_id": pd.array(self.ids, "str"),
                "location": pd.array(self.locations, "str"),
                "earliest_start": as_instants(self.earliest),
                "latest_start": as_instants(self.earliest + self.shifts * self.step),
                "step_minutes": self.step // 60,
                "slice_min_kwh": listed(self.low),
                "slice_max_kwh": listed(self.high),
                "min_kwh": self.total(self.low) + self.least_extra,
                "max_kwh": self.total(self.low) + self.most_extra,
            }
        )

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, is_kept: Bools) -> "OfferBatch":
        return OfferBatch(
            self.ids[is_kept],
            self.locations[is_kept],
            self.earliest[is_kept],
            self.step[is_kept],
            self.shifts[is_kept],
            self.counts[is_kept],
            self.low[is_kept[self.owner]],
            self.high[is_kept[self.owner]],
            self.min_kwh[is_kept],
            self.max_kwh[is_kept],
        )

    @cached_property
    def first(self) -> Ints:
        """Where each offer's slices begin."""
        return np.cumsum(self.counts) - self.counts

    @cached_property
    def owner(self) -> Ints:
        """The offer of each slice."""
        return np.repeat(np.arange(len(self)), self.counts)

    @cached_property
    def position(self) -> Ints:
        """The place of each slice in its offer."""
        return np.arange(len(self.low)) - self.first[self.owner]

    @cached_property
    def latest_end(self) -> Ints:
        return self.earliest + (self.shifts + self.counts) * self.step

    @cached_property
    def room(self) -> Floats:
        """What each slice may take beyond its minimum."""
        return self.high - self.low

    @cached_property
    def least_extra(self) -> Floats:
        """What each offer must take beyond its slices' minima."""
        return np.clip(self.min_kwh - self.total(self.low), 0, self.total(self.room))

    @cached_property
    def most_extra(self) -> Floats:
        return np.clip(self.max_kwh - self.total(self.low), self.least_extra, self.total(self.room))

    def total(self, by_slice: Floats) -> Floats:
        return np.add.reduceat(by_slice, self.first)

    def unmoved(self) -> "Schedule":
        """What each device does when left alone: its least energy, as early as it can."""
        before = np.cumsum(self.room) - self.room
        before -= before[self.first][self.owner]
        extra = np.clip(self.least_extra[self.owner] - before, 0, self.room)
        return Schedule(self, np.zeros(len(self), np.int64), self.low + extra)


@dataclass(frozen=True)
class Schedule:
    offers: OfferBatch
    shift: Ints  # steps from each offer's earliest start
    kwh: Floats  # for each slice

    def spans(self) -> tuple[Ints, Ints]:
        """The start and end of each slice."""
        offers = self.offers
        step = offers.step[offers.owner]
        start = offers.earliest[offers.owner] + (self.shift[offers.owner] + offers.position) * step
        return start, start + step

    def rows(self) -> pd.DataFrame:
        ids = pd.array(self.offers.ids, "str").take(self.offers.owner)
        return pd.DataFrame({"offer_id": ids, "ts": as_instants(self.spans()[0]), "kwh": self.kwh})

    def replacing(self, is_replaced: Bools, part: "Schedule") -> "Schedule":
        shift, kwh = self.shift.copy(), self.kwh.copy()
        shift[is_replaced], kwh[is_replaced[self.offers.owner]] = part.shift, part.kwh
        return Schedule(self.offers, shift, kwh)

    def checked(self) -> "Schedule":
        """The last guard before a device is told what to do. A failure is a fault of ours."""
        offers, total = self.offers, self.offers.total(self.kwh)
        is_kept = (self.shift >= 0) & (self.shift <= offers.shifts)
        is_kept &= _is_within(total, offers.min_kwh, offers.max_kwh)
        is_kept &= np.logical_and.reduceat(
            _is_within(self.kwh, offers.low, offers.high), offers.first
        )
        if not is_kept.all():
            raise RuntimeError(f"The schedule of {offers.ids[is_kept.argmin()]!r} breaks a bound.")
        return self


def _is_within(kwh: Floats, least: Floats, most: Floats) -> Bools:
    # An offer's own bounds may disagree by the tolerance, and rounding adds to that.
    slack = 2 * TOLERANCE_KWH + 1e-9 * np.abs(kwh)
    return (kwh >= least - slack) & (kwh <= most + slack)
