"""One offer at a time, each against the imbalance that those before it have left.

Section 4.2 of Neupane, "Predictive Data Analytics for Energy Demand Flexibility" (2017), which
only shifts. Here an offer's amounts move too. An offer moves only if that gains something.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from features.arrays import Floats, Ints
from market.offers.batch import OfferBatch, Schedule
from market.scheduling.imbalance import Imbalance
from market.scheduling.prices import Prices
from market.scheduling.spot import cheapest_extra

# A slice's room is priced in pieces, since filling it changes the imbalance that prices it.
PIECES = 8
TIE = 1e-9


def schedule_greedily(
    offers: OfferBatch, prices: Prices, rest: Imbalance, comfort: Floats | None = None
) -> Schedule:
    """The least imbalance cost. `rest` is the imbalance without these offers' demand.

    With `comfort` for each start, it is the most gain instead: comfort times the savings in both
    markets (equation 8.7).
    """
    unmoved = offers.unmoved()
    shift, kwh = unmoved.shift.copy(), unmoved.kwh.copy()
    now = replace(rest, mwh=rest.mwh + prices.load_mwh(unmoved))
    spot = np.zeros_like(rest.mwh) if comfort is None else prices.spot_per_mwh
    after_starts = np.cumsum(offers.shifts + 1)
    for at in np.argsort(offers.earliest, kind="stable"):
        slices = slice(offers.first[at], offers.first[at] + offers.counts[at])
        window, shares = _shares(offers, at, prices.edges)
        by_start = sliding_window_view(shares, offers.counts[at], axis=0)
        usual = by_start[0] @ kwh[slices] / 1000
        others = now[window].without(usual)

        energy = np.tile(offers.low[slices], (len(by_start), 1))
        if offers.most_extra[at] > 0:
            energy += _best_extra(offers, at, slices, shares, others, spot[window])
        load = np.einsum("sik,sk->si", by_start, energy) / 1000
        gain = (others.cost(others.mwh + usual) - others.cost(others.mwh + load)).sum(axis=1)
        gain += (usual - load) @ spot[window]
        if comfort is not None:
            gain *= comfort[after_starts[at] - len(gain) : after_starts[at]]
        if gain.max() > TIE:
            best = np.argmax(gain >= gain.max() - TIE)
            shift[at], kwh[slices] = best, energy[best]
            now.mwh[window] = others.mwh + load[best]
    return Schedule(offers, shift, kwh)


def _shares(offers: OfferBatch, at: int, edges: Ints) -> tuple[slice, Floats]:
    """The intervals that an offer can reach, and the share of each of its steps in each."""
    step, end = offers.step[at], offers.latest_end[at]
    starts = np.arange(offers.earliest[at], end, step)[:, None]
    first, last = np.searchsorted(edges, starts[0, 0], "right") - 1, np.searchsorted(edges, end)
    return slice(first, last), np.diff(np.clip(edges[first : last + 1] - starts, 0, step)) / step


def _best_extra(
    offers: OfferBatch, at: int, slices: slice, shares: Floats, others: Imbalance, spot: Floats
) -> Floats:
    """Start x slice: the amounts beyond the minima, taking the cheapest pieces first."""
    starts, room = offers.shifts[at] + 1, offers.room[slices]
    # Each step touches few intervals, so only those are priced: start x slice x 1 x interval.
    touched = np.argsort(-shares, axis=1, kind="stable")[:, : (shares > 0).sum(axis=1).max()]
    steps = np.arange(starts)[:, None, None] + np.arange(len(room))[:, None]
    interval, share = touched[steps], np.take_along_axis(shares, touched, axis=1)[steps]
    level_kwh = offers.low[slices, None] + room[:, None] * (np.arange(PIECES) + 0.5) / PIECES
    met = others[interval]
    marginal = met.marginal(met.mwh + share * level_kwh[..., None] / 1000) + spot[interval]
    price = (share * marginal).sum(axis=-1).reshape(starts, -1)
    pieces = np.broadcast_to(np.repeat(room / PIECES, PIECES), price.shape)
    extra = cheapest_extra(price, pieces, offers.least_extra[at], offers.most_extra[at])
    return np.asarray(extra.reshape(starts, -1, PIECES).sum(axis=-1))
