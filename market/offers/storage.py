"""Offers whose energy passes through a store, such as a battery or a warm room.

The store's *state* is the running total of the offer's energy, less its losses. For a slice that
takes e kWh, with a round-trip efficiency h,

    state = retention x state before + (e sqrt(h) if e > 0, else e / sqrt(h)),

and the state is bounded as each slice ends. This is the reservoir of Heussen and others, "Energy
storage in power system operation: the power nodes modeling framework" (2010).
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from features.arrays import Bools, Floats, Ints

# Offers solved at once: few enough to stay in the processor's cache.
CHUNK_OFFERS = 256
# The cost per MWh of straying from the usual energy, so that a tie moves nothing. An offer that
# is owed energy, such as a room or a car, makes it up soonest. Any other takes it late, which
# leaves room for sun that was not forecast.
TIE_PER_MWH = 1e-6
# Unpaid export is still worth this, so that no charge is scheduled that the day has no use for.
# An inverter would buy it from the grid when the sun fell short.
UNPAID_EXPORT_PER_MWH = 1e-4

MarginalCost = Callable[[Floats], Floats]  # from kWh to a price, both offer x slice x segment


@dataclass(frozen=True)
class Storage:
    """Offers of one length that bound a state. `slice_*` are offer x slice, the rest offer x 1."""

    slice_min_kwh: Floats
    slice_max_kwh: Floats
    min_kwh: Floats
    max_kwh: Floats
    slice_state_min_kwh: Floats
    slice_state_max_kwh: Floats
    slice_usual_kwh: Floats
    slice_home_kwh: Floats
    initial_state_kwh: Floats
    retention: Floats
    efficiency: Floats
    wear_per_kwh: Floats

    @classmethod
    def of(cls, flat: Mapping[str, Any], rows: Ints, slices: Ints) -> "Storage":
        """Return some offers, from the arrays of a batch. `slices` is offer x slice."""
        names = [field.name for field in fields(cls)]
        return cls(*(flat[n][slices if n.startswith("slice_") else rows[:, None]] for n in names))

    @property
    def has_losses(self) -> Bools:
        return (self.retention < 1) | (self.efficiency < 1)

    def gain(self, kwh: Floats) -> Floats:
        """Return the change in state for each kWh, on the side of zero that `kwh` is on."""
        one_way = np.sqrt(self.efficiency).reshape(-1, *[1] * (kwh.ndim - 1))
        return np.where(kwh > 0, one_way, 1 / one_way)

    def states(self, kwh: Floats) -> Floats:
        """Return the state as each slice ends."""
        states, state = kwh * self.gain(kwh), self.initial_state_kwh[:, 0]
        for step in range(kwh.shape[1]):
            states[:, step] = state = self.retention[:, 0] * state + states[:, step]
        return states

    @cached_property
    def viable_kwh(self) -> tuple[Floats, Floats]:
        """The lowest and highest state after each slice from which later bounds can be kept."""
        low, high = self.slice_state_min_kwh.copy(), self.slice_state_max_kwh.copy()
        # With no losses, the bounds on the total are bounds on the last state.
        initial = np.where(self.has_losses, np.nan, self.initial_state_kwh)
        low[:, -1:] = np.fmax(low[:, -1:], initial + self.min_kwh)
        high[:, -1:] = np.fmin(high[:, -1:], initial + self.max_kwh)
        least, most = (kwh * self.gain(kwh) for kwh in (self.slice_min_kwh, self.slice_max_kwh))
        kept = self.retention[:, 0]
        for step in range(low.shape[1] - 1, 0, -1):
            low[:, step - 1] = np.maximum(low[:, step - 1], (low[:, step] - most[:, step]) / kept)
            high[:, step - 1] = np.minimum(
                high[:, step - 1], (high[:, step] - least[:, step]) / kept
            )
        return low, high

    def steer(self, wanted_kwh: Floats) -> Floats:
        """Return the energy that follows `wanted_kwh` in each slice as closely as bounds allow."""
        (low, high), state = self.viable_kwh, self.initial_state_kwh[:, 0]
        kwh = np.clip(wanted_kwh, self.slice_min_kwh, self.slice_max_kwh)
        change = kwh * self.gain(kwh)
        for step in range(kwh.shape[1]):
            before = self.retention[:, 0] * state
            state = np.clip(before + change[:, step], low[:, step], high[:, step])
            change[:, step] = state - before
        return np.clip(change / self.gain(change), self.slice_min_kwh, self.slice_max_kwh)

    def free_range_kwh(self, kwh: Floats) -> tuple[Floats, Floats]:
        """Return bounds about a schedule, within which each slice is free whatever the others do.

        A state rises with every slice, so any choice between two paths that keep it keeps it too.
        """
        lowest = replace(self, slice_max_kwh=kwh).steer(self.slice_min_kwh)
        return lowest, replace(self, slice_min_kwh=kwh).steer(self.slice_max_kwh)

    def is_kept(self, kwh: Floats, tolerance_kwh: float) -> Bools:
        """Return whether each offer's state stays in its bounds."""
        states, (low, high) = self.states(kwh), self.viable_kwh
        return np.asarray((np.maximum(low - states, states - high) <= tolerance_kwh).all(axis=1))

    def cost(self, kwh: Floats, import_per_mwh: Floats, export_per_mwh: Floats) -> Floats:
        """Return what each offer's energy adds to its home's bill, with its wear."""
        with_it, without = (np.minimum(self.slice_home_kwh + each, 0) for each in (kwh, 0))
        exported_kwh = without - with_it
        forgone = np.where(exported_kwh != 0, exported_kwh * (import_per_mwh - export_per_mwh), 0)
        wear = self.wear_per_kwh * np.maximum(-kwh, 0)
        return np.asarray(((kwh * import_per_mwh + forgone) / 1000 + wear).sum(axis=1))

    def cheapest_at(self, import_per_mwh: Floats, export_per_mwh: Floats) -> Floats:
        """Return the energy of lowest `cost`, if export is taken to earn no more than import."""
        earned = np.where(export_per_mwh == 0, UNPAID_EXPORT_PER_MWH, export_per_mwh)
        bought, sold = import_per_mwh[..., None], np.fmin(earned, import_per_mwh)[..., None]

        def marginal(kwh: Floats) -> Floats:
            return np.where(kwh + self.slice_home_kwh[..., None] < 0, sold, bought)

        return self.cheapest(marginal, [-self.slice_home_kwh])

    def cheapest(self, marginal: MarginalCost, knots_kwh: Sequence[Floats]) -> Floats:
        """Return the energy of lowest cost and wear, if the price per MWh changes only at `knots`.

        It is exact, except that a store with losses is never told to waste energy at a negative
        price by charging and discharging in turn.
        """
        lengths, midpoints = self._segments([self.slice_usual_kwh, *knots_kwh])
        is_owed = self.viable_kwh[0][:, -1:] > self.initial_state_kwh
        delay = (np.where(is_owed, 1, -1) * np.linspace(0, 0.5, lengths.shape[1]))[..., None]
        tie = TIE_PER_MWH * (np.sign(midpoints - self.slice_usual_kwh[..., None]) + delay)
        gain = self.gain(midpoints)
        wear = 1000 * self.wear_per_kwh[..., None] * (midpoints < 0)
        price = np.where(lengths > 0, (marginal(midpoints) - wear + tie) / gain, -np.inf)
        # A slice's segments must fill in order, so none may seem cheaper than the one below it.
        change = self._fill(lengths * gain, np.maximum.accumulate(price, axis=2)).sum(axis=2)
        change += self.slice_min_kwh * self.gain(self.slice_min_kwh)
        return self.steer(change / self.gain(change))

    def total_range_kwh(self) -> tuple[Floats, Floats]:
        """Return a lower and an upper bound on the total energy of any schedule."""
        lengths, midpoints = self._segments([])
        gain, floor_kwh = self.gain(midpoints), self.slice_min_kwh.sum(axis=1)
        least, most = (self._fill(lengths * gain, sign / gain) / gain for sign in (1, -1))
        return floor_kwh + least.sum(axis=(1, 2)), floor_kwh + most.sum(axis=(1, 2))

    def _segments(self, knots_kwh: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Return the lengths and midpoints of the parts into which 0 and the knots cut a slice."""
        low, high = self.slice_min_kwh, self.slice_max_kwh
        inner = [np.clip(kwh, low, high) for kwh in (0 * low, *knots_kwh)]
        edges = np.sort(np.stack([low, *inner, high], axis=2), axis=2)
        lengths = np.diff(edges, axis=2)
        is_used = lengths.any(axis=(0, 1)) | (np.arange(lengths.shape[2]) == 0)
        return lengths[..., is_used], (edges[..., 1:] - lengths / 2)[..., is_used]

    def _fill(self, lengths: Floats, price: Floats) -> Floats:
        """Return the cheapest change in state to take from each segment, above the slices' minima.

        This is dynamic programming on a convex cost. After each slice, the cheapest segments so far
        are taken until the state reaches its minimum, and the dearest that would overfill it go.
        """
        (n_offers, n_slices, n_segments), (low, high) = lengths.shape, self.viable_kwh
        # The share of what a slice stores that is left at the end.
        lasting = (self.retention ** np.arange(n_slices)[::-1]).clip(min=1e-200)
        order = np.argsort((price / lasting[..., None]).reshape(n_offers, -1), axis=1, stable=True)
        place = np.argsort(order, axis=1).reshape(lengths.shape)
        offer = np.arange(n_offers)[:, None]
        # Everything is counted by what is left of it at the end, so that nothing need decay.
        least = lasting * self.slice_min_kwh * self.gain(self.slice_min_kwh)
        state = self.initial_state_kwh[:, 0] * self.retention[:, 0] * lasting[:, 0]
        free, taken = np.zeros((2, n_offers, n_slices * n_segments))
        for step, share in enumerate(lasting.T):
            free[offer, place[:, step]] = share[:, None] * lengths[:, step]
            state = state + least[:, step]
            needed, room = (share * bound[:, step] - state for bound in (low, high))
            before = np.cumsum(free, axis=1) - free
            forced = np.minimum(np.maximum(needed[:, None] - before, 0), free)
            free = np.minimum(np.maximum(room[:, None] - before, forced), free) - forced
            taken += forced
            state = state + needed.clip(min=0)
        taken, free = taken[offer[..., None], place], free[offer[..., None], place]
        return np.asarray((taken + free * (price < 0)) / lasting[..., None])


def storages(flat: Mapping[str, Any]) -> Iterator[tuple[Ints, Ints, Storage]]:
    """Yield a batch's offers that bound a state, a few at a time, with their rows and slices."""
    n_slices = flat["n_slices"]
    first_slice = np.cumsum(n_slices) - n_slices
    has_state = np.isfinite(flat["slice_state_min_kwh"][first_slice])
    for length in np.unique(n_slices[has_state]):
        alike = np.flatnonzero(has_state & (n_slices == length))
        for rows in np.split(alike, np.arange(CHUNK_OFFERS, len(alike), CHUNK_OFFERS)):
            slices = first_slice[rows, None] + np.arange(length)
            yield rows, slices, Storage.of(flat, rows, slices)
