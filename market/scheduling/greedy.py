"""Schedule one offer at a time, each against the imbalance that those before it have left.

This is section 4.2 of the thesis, which only shifts offers. Here their amounts move too.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from features.arrays import Floats, Ints
from market.offers.batch import OfferBatch, Schedule
from market.offers.storage import Storage
from market.scheduling.imbalance import Imbalance
from market.scheduling.prices import Prices
from market.scheduling.spot import fill_cheapest

# A slice is priced in segments, since filling it changes the imbalance that prices it.
SEGMENTS = 8
GAIN_TOLERANCE = 1e-9


def schedule_greedy(
    start: Schedule, prices: Prices, background: Imbalance, comfort: Floats | None = None
) -> Schedule:
    """Return `start` with each offer moved, if that lowers the cost of imbalance and wear.

    `background` is the imbalance without these offers. With `comfort` for each start, the gain is
    comfort x (spot saving + regulation saving), which is equation 8.7 of the thesis.
    """
    offers, shift_steps, kwh = start.offers, start.shift_steps.copy(), start.kwh.copy()
    imbalance = background.plus(prices.load_mwh(start))
    spot = np.zeros_like(background.mwh) if comfort is None else prices.import_per_mwh
    # Batteries come last, so that they are not worn for what other devices do for nothing.
    for offer in np.lexsort((offers.earliest_s, offers.can_export)):
        first, n_slices = offers.first_slice[offer], offers.n_slices[offer]
        slices = slice(first, first + n_slices)
        window, shares = _interval_shares(offers, offer, prices.edges_s)
        by_start = sliding_window_view(shares, n_slices, axis=0)
        before_mwh = by_start[shift_steps[offer]] @ kwh[slices] / 1000
        others = imbalance[window].plus(-before_mwh)

        profiles = np.tile(offers.slice_min_kwh[slices], (len(by_start), 1))
        if offers.max_flex_kwh[offer] > 0:
            profiles = _best_kwh(offers, offer, slices, shares, others, spot[window])
        load_mwh = np.einsum("sik,sk->si", by_start, profiles) / 1000
        saving = others.cost(others.mwh + before_mwh) - others.cost(others.mwh + load_mwh)
        gain = saving.sum(axis=1) + (before_mwh - load_mwh) @ spot[window]
        gain += offers.wear_per_kwh[offer] * (profiles.clip(max=0) - kwh[slices].clip(max=0)).sum(1)
        if comfort is not None:
            gain *= comfort[offers.first_start[offer] :][: len(gain)]
        if gain.max() > GAIN_TOLERANCE:
            best = np.argmax(gain >= gain.max() - GAIN_TOLERANCE)
            shift_steps[offer], kwh[slices] = best, profiles[best]
            imbalance.mwh[window] = others.mwh + load_mwh[best]
    return Schedule(offers, shift_steps, kwh)


def _interval_shares(offers: OfferBatch, offer: int, edges_s: Ints) -> tuple[slice, Floats]:
    """Return the intervals that an offer can reach, and each step's share in each of them."""
    step_s, end_s = offers.step_s[offer], offers.latest_end_s[offer]
    start_s = np.arange(offers.earliest_s[offer], end_s, step_s)[:, None]
    first = np.searchsorted(edges_s, start_s[0, 0], "right") - 1
    last = np.searchsorted(edges_s, end_s)
    elapsed_s = np.clip(edges_s[first : last + 1] - start_s, 0, step_s)
    return slice(first, last), np.diff(elapsed_s) / step_s


def _best_kwh(
    offers: OfferBatch, offer: int, slices: slice, shares: Floats, others: Imbalance, spot: Floats
) -> Floats:
    """Return the energy, start x slice, that fills the cheapest segments first."""
    n_starts, flex_kwh = offers.n_starts[offer], offers.slice_flex_kwh[slices]
    # Each step touches few intervals, so only those are priced: start x slice x 1 x interval.
    touched = np.argsort(-shares, axis=1, kind="stable")[:, : (shares > 0).sum(axis=1).max()]
    steps = np.arange(n_starts)[:, None, None] + np.arange(len(flex_kwh))[:, None]
    interval, share = touched[steps], np.take_along_axis(shares, touched, axis=1)[steps]
    min_kwh, local = offers.slice_min_kwh[slices], others[interval]

    def marginal(kwh: Floats) -> Floats:
        per_mwh = local.marginal_cost(local.mwh + share * kwh[..., None] / 1000) + spot[interval]
        return np.asarray((share * per_mwh).sum(axis=-1))

    if offers.has_state[offer]:
        copies = np.tile(np.r_[slices], (n_starts, 1))
        storage = Storage.of(vars(offers), np.full(n_starts, offer), copies)
        knots_kwh = [min_kwh + flex_kwh * knot / SEGMENTS for knot in range(1, SEGMENTS)]
        return storage.cheapest(marginal, knots_kwh)
    midpoint_kwh = min_kwh[:, None] + flex_kwh[:, None] * (np.arange(SEGMENTS) + 0.5) / SEGMENTS
    price = marginal(midpoint_kwh).reshape(n_starts, -1)
    segment_kwh = np.broadcast_to(np.repeat(flex_kwh / SEGMENTS, SEGMENTS), price.shape)
    kwh = fill_cheapest(price, segment_kwh, offers.min_flex_kwh[offer], offers.max_flex_kwh[offer])
    return np.asarray(min_kwh + kwh.reshape(n_starts, -1, SEGMENTS).sum(axis=-1))
