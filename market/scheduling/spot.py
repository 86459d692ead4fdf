"""The cheapest schedule of each offer on its own, found exactly and without a solver.

For a given start, the best amounts fill the cheapest slices first. Every start is tried.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from features.arrays import Floats, Ints
from market.offers.batch import OfferBatch, Schedule, spread
from market.scheduling.prices import Prices

# Slices priced at once: few enough to stay in the processor's cache.
CHUNK_CELLS = 1 << 17
# Costs this close, as a share of their size, differ only by rounding.
TIE = 1e-11


def cheapest_extra(price: Floats, room: Floats, least: Floats, most: Floats) -> Floats:
    """Row x slice: what to take of `room`, from `least` to `most` in all. Ties go to the first."""
    order = np.argsort(price, axis=1, kind="stable")
    ranked = np.take_along_axis(room, order, axis=1)
    wanted = np.clip(np.einsum("ij,ij->i", room, price < 0), least, most)
    taken = np.clip(wanted[:, None] - np.cumsum(ranked, axis=1) + ranked, 0, ranked)
    extra: Floats = np.empty_like(taken)
    np.put_along_axis(extra, order, taken, axis=1)
    return extra


def schedule_spot(offers: OfferBatch, prices: Prices, comfort: Floats | None = None) -> Schedule:
    """The least spot cost, or with `comfort` for each start, the most comfort-weighted saving.

    Of equally good starts it takes the earliest. Prices must cover every window.
    """
    shift, kwh = np.zeros(len(offers), np.int64), offers.low.copy()
    first_start = np.cumsum(offers.shifts + 1) - (offers.shifts + 1)
    unmoved = offers.unmoved().kwh if comfort is not None else kwh
    for rows, slot, windows in _chunks(offers, prices):
        slices = offers.first[rows, None] + np.arange(windows.shape[1])
        offer, delay = spread(offers.shifts[rows] + 1)
        price, energy = windows[slot[offer] + delay], offers.low[slices][offer]
        if offers.most_extra[rows[0]] > 0:
            least, most = offers.least_extra[rows][offer], offers.most_extra[rows][offer]
            energy += cheapest_extra(price, offers.room[slices][offer], least, most)
        cost = np.einsum("ij,ij->i", price, energy)
        tie = TIE * (1 + np.abs(cost))
        if comfort is not None:
            usual = np.einsum("ij,ij->i", windows[slot], unmoved[slices])
            cost = comfort[first_start[rows][offer] + delay] * (cost - usual[offer])
        begins = np.flatnonzero(delay == 0)
        good = np.flatnonzero(cost <= np.minimum.reduceat(cost, begins)[offer] + tie)
        best = good[np.searchsorted(good, begins)]
        shift[rows], kwh[slices] = delay[best], energy[best]
    return Schedule(offers, shift, kwh)


def _chunks(offers: OfferBatch, prices: Prices) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Offers of one shape: their rows, their first slots, and the slice prices from each slot."""
    shapes = pd.DataFrame(
        {
            "step": offers.step,
            "phase": offers.earliest % offers.step,
            "slices": offers.counts,
            "has_room": offers.most_extra > 0,
        }
    )
    for (step, _, slices, _), rows in shapes.groupby(list(shapes)).indices.items():
        slots = np.arange(offers.earliest[rows].min(), offers.latest_end[rows].max(), step)
        # Rounded, so that equal prices stay equal however the intervals cut a slice.
        windows = sliding_window_view(prices.spot_over(slots, slots + step).round(9), slices)
        chunk = np.cumsum((offers.shifts[rows] + 1) * slices) // CHUNK_CELLS
        for part in np.split(rows, np.flatnonzero(np.diff(chunk)) + 1):
            yield part, (offers.earliest[part] - slots[0]) // step, windows
