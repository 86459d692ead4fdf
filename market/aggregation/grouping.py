"""Group the offers that can be aggregated with little loss of flexibility."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from features.arrays import Bools, Ints
from market.offers.batch import OfferBatch, Schedule
from market.offers.frame import TOLERANCE_KWH

# Pooled offers lie in one band of this width in logit(flexible energy / amount flexibility).
UTILISATION_BAND = 0.5


@dataclass(frozen=True)
class Similarity:
    """The widths of the bands that members' starts, and time flexibilities, must share.

    The earliest starts share a band, and so do the scheduled ones. Zero asks for equal values.
    """

    start_minutes: int = 120
    flexibility_minutes: int = 120
    max_members: int | None = None


def has_binding_total(offers: OfferBatch) -> Bools:
    """Return whether each offer's total couples its slices: more in one leaves less for another.

    An offer with a state is left out, since its state keeps its total.
    """
    lower, upper, flex_kwh = offers.min_flex_kwh, offers.max_flex_kwh, offers.amount_flex_kwh
    is_constrained = (lower > TOLERANCE_KWH) | (upper < flex_kwh - TOLERANCE_KWH)
    has_choice = np.minimum(upper, flex_kwh - lower) > TOLERANCE_KWH
    is_coupled = offers.sum_by_offer(np.sign(offers.slice_flex_kwh)) > 1
    return is_constrained & has_choice & is_coupled & ~offers.has_state


def needs_pooling(offers: OfferBatch) -> Bools:
    """Return whether each offer is *pooled*: given one share of every slice, to keep its total.

    That is any with a binding total, unless it can shift and has less than a slice to spare. Such
    an offer's value is in its start, and fixing its amounts lets it join any neighbour.
    """
    max_slice_kwh = np.maximum.reduceat(offers.slice_flex_kwh, offers.first_slice)
    is_nearly_full = offers.amount_flex_kwh - offers.min_flex_kwh < max_slice_kwh - TOLERANCE_KWH
    return has_binding_total(offers) & ~(is_nearly_full & (offers.time_flex_steps > 0))


def group_similar(planned: Schedule, similarity: Similarity) -> Ints:
    """Return each offer's group. Groups are numbered in order of location and time."""
    offers, start_band_s = planned.offers, max(1, similarity.start_minutes * 60)
    flex_band_s = max(1, similarity.flexibility_minutes * 60)
    is_pooled, logit = needs_pooling(offers), np.zeros(len(offers))
    midpoint_kwh = (offers.min_flex_kwh + offers.max_flex_kwh)[is_pooled] / 2
    logit[is_pooled] = np.log(midpoint_kwh / (offers.amount_flex_kwh[is_pooled] - midpoint_kwh))
    end_s = offers.earliest_s + offers.n_slices * offers.step_s
    keys = pd.DataFrame(
        {
            "location": offers.locations,
            "start": offers.earliest_s // start_band_s,
            "planned": (offers.earliest_s + planned.shift_steps * offers.step_s) // start_band_s,
            "time_flex": offers.time_flex_steps * offers.step_s // flex_band_s,
            "step": offers.step_s,
            "phase": offers.earliest_s % offers.step_s,
            "is_pooled": is_pooled,
            "end": is_pooled * (end_s // start_band_s),
            "utilisation": np.floor(logit / UTILISATION_BAND),
            "has_range": is_pooled & (offers.max_flex_kwh > offers.min_flex_kwh + TOLERANCE_KWH),
        }
    )
    if similarity.max_members:
        keys["part"] = keys.groupby(list(keys)).cumcount() // similarity.max_members
    return np.asarray(keys.groupby(list(keys)).ngroup())
