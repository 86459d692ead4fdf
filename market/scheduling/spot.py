"""The cheapest schedule of each offer on its own, found exactly and without a solver.

For a given start, minimising sum_i price_i kwh_i within the bounds of the slices and the total is a
continuous knapsack problem, which filling the cheapest slices first solves. Every start is tried.
An offer that bounds a state is solved by `Storage.cheapest_at`.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from features.arrays import Floats, Ints, ragged_index
from market.offers.batch import OfferBatch, Schedule
from market.offers.storage import Storage
from market.scheduling.prices import Prices

# Slices priced at once: few enough to stay in the processor's cache.
CHUNK_CELLS = 1 << 17
# Costs this close, as a share of their size, differ only by rounding.
COST_TOLERANCE = 1e-11


def fill_cheapest(price: Floats, flex_kwh: Floats, min_kwh: Floats, max_kwh: Floats) -> Floats:
    """Return the cheapest kWh to take of `flex_kwh`, row x slice, with each row's sum in bounds.

    Of equal prices, the first is filled first.
    """
    order = np.argsort(price, axis=1, kind="stable")
    ranked_kwh = np.take_along_axis(flex_kwh, order, axis=1)
    total_kwh = np.clip(np.einsum("ij,ij->i", flex_kwh, price < 0), min_kwh, max_kwh)
    left_kwh = total_kwh[:, None] - np.cumsum(ranked_kwh, axis=1) + ranked_kwh
    kwh: Floats = np.empty_like(left_kwh)
    np.put_along_axis(kwh, order, np.clip(left_kwh, 0, ranked_kwh), axis=1)
    return kwh


def schedule_spot(offers: OfferBatch, prices: Prices, comfort: Floats | None = None) -> Schedule:
    """Return the schedule of lowest spot cost, or with `comfort`, of highest comfort x saving.

    Of equally good starts it takes the earliest. Prices must cover every window.
    """
    shift_steps, kwh = np.zeros(len(offers), np.int64), offers.slice_min_kwh.copy()
    unmoved_cost = kwh if comfort is None else 1000 * costs(offers.unmoved(), prices)
    for rows, first_step, (windows, export_windows) in _chunks(offers, prices):
        slices = offers.first_slice[rows, None] + np.arange(windows.shape[1])
        offer, shift = ragged_index(offers.n_starts[rows])
        price, profiles = windows[first_step[offer] + shift], offers.slice_min_kwh[slices][offer]
        if offers.has_state[rows[0]]:
            storage = Storage.of(vars(offers), rows[offer], slices[offer])
            earned = export_windows[first_step[offer] + shift]
            profiles = storage.cheapest_at(price, earned)
            cost = 1000 * storage.cost(profiles, price, earned)
        else:
            if offers.max_flex_kwh[rows[0]] > 0:
                lower, upper = offers.min_flex_kwh[rows][offer], offers.max_flex_kwh[rows][offer]
                profiles += fill_cheapest(price, offers.slice_flex_kwh[slices][offer], lower, upper)
            cost = np.einsum("ij,ij->i", price, profiles)
        tolerance = COST_TOLERANCE * (1 + np.abs(cost))
        if comfort is not None:
            saving = unmoved_cost[rows][offer] - cost
            cost = -comfort[offers.first_start[rows][offer] + shift] * saving
        earliest = np.flatnonzero(shift == 0)
        optimal = np.flatnonzero(cost <= np.minimum.reduceat(cost, earliest)[offer] + tolerance)
        best = optimal[np.searchsorted(optimal, earliest)]
        shift_steps[rows], kwh[slices] = shift[best], profiles[best]
    return Schedule(offers, shift_steps, kwh)


def costs(schedule: Schedule, prices: Prices) -> Floats:
    """Return the cost of each offer's schedule, which is NaN if it lacks a price that it needs."""
    offers, kwh, spans_s = schedule.offers, schedule.kwh, schedule.spans_s()
    bought, sold = prices.mean_import(*spans_s), prices.mean_export(*spans_s)
    cost = offers.sum_by_offer(np.where(kwh != 0, kwh * bought, 0)) / 1000
    for rows, slices, storage in offers.storages():
        cost[rows] = storage.cost(kwh[slices], bought[slices], sold[slices])
    return cost


def _chunks(offers: OfferBatch, prices: Prices) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Yield offers of one shape, their first steps, and the slices' prices from each step.

    The prices are those of import and of export, each step x slice.
    """
    phase_s, is_flexible = offers.earliest_s % offers.step_s, offers.max_flex_kwh > 0
    shape = [offers.step_s, phase_s, offers.n_slices, is_flexible, offers.has_state]
    for group in pd.Series(offers.step_s).groupby(shape).indices.values():
        rows = np.asarray(group)
        step, n_slices = offers.step_s[rows[0]], offers.n_slices[rows[0]]
        start_s = np.arange(offers.earliest_s[rows].min(), offers.latest_end_s[rows].max(), step)
        # Rounded, so that equal prices stay equal however the intervals cut a slice.
        means = [mean(start_s, start_s + step) for mean in (prices.mean_import, prices.mean_export)]
        windows = sliding_window_view(np.round(means, 9), n_slices, axis=1)
        chunk = np.cumsum(offers.n_starts[rows] * n_slices) // CHUNK_CELLS
        for part in np.split(rows, np.flatnonzero(np.diff(chunk)) + 1):
            yield part, (offers.earliest_s[part] - start_s[0]) // step, windows
