"""Which offers go together."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from features.arrays import Bools, Ints
from market.offers.batch import OfferBatch
from market.offers.frame import TOLERANCE_KWH

# Pooled offers differ by at most this in the log-odds of how full their slices must be.
FULLNESS_BAND = 0.5


@dataclass(frozen=True)
class Similarity:
    """Members' earliest starts, and their time flexibilities, lie in one band of so many minutes.

    A band of zero asks for equal ones.
    """

    start_minutes: int = 120
    flexibility_minutes: int = 120
    max_members: int | None = None


def is_tied(offers: OfferBatch) -> Bools:
    """Whether the total ties an offer's slices together: taking more in one leaves less for all."""
    room = offers.total(offers.room)
    has_limit = (offers.least_extra > TOLERANCE_KWH) | (offers.most_extra < room - TOLERANCE_KWH)
    has_choice = np.minimum(offers.most_extra, room - offers.least_extra) > TOLERANCE_KWH
    return has_limit & has_choice & (offers.total(np.sign(offers.room)) > 1)


def needs_pooling(offers: OfferBatch) -> Bools:
    """Tied offers, but for those that can shift and have under one slice to spare.

    Such an offer's worth is in its start. Fixing its amounts lets it join any neighbour.
    """
    spare = offers.total(offers.room) - offers.least_extra
    is_nearly_full = spare < np.maximum.reduceat(offers.room, offers.first) - TOLERANCE_KWH
    return is_tied(offers) & ~(is_nearly_full & (offers.shifts > 0))


def group_similar(offers: OfferBatch, similarity: Similarity) -> Ints:
    """Each offer's group, numbered in order of location and time."""
    start_band = max(1, similarity.start_minutes * 60)
    is_pooled = needs_pooling(offers)
    middle = (offers.least_extra + offers.most_extra)[is_pooled] / 2
    odds = np.ones(len(offers))
    odds[is_pooled] = middle / (offers.total(offers.room)[is_pooled] - middle)
    keys = pd.DataFrame(
        {
            "location": offers.locations,
            "start": offers.earliest // start_band,
            "flexibility": offers.shifts
            * offers.step
            // max(1, similarity.flexibility_minutes * 60),
            "step": offers.step,
            "phase": offers.earliest % offers.step,
            "is_pooled": is_pooled,
            "end": is_pooled * ((offers.earliest + offers.counts * offers.step) // start_band),
            "fullness": np.floor(np.log(odds) / FULLNESS_BAND),
            "has_range": is_pooled & (offers.most_extra > offers.least_extra + TOLERANCE_KWH),
        }
    )
    if similarity.max_members:
        keys["part"] = keys.groupby(list(keys)).cumcount() // similarity.max_members
    return np.asarray(keys.groupby(list(keys)).ngroup())
