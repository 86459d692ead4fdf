"""Grid constraints on the power that a set of offers draws or exports."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse

from features.arrays import Bools, Floats, Ints
from market.offers.batch import HOUR_S, OfferBatch, Schedule
from market.scheduling.prices import overlap

TOLERANCE_KW = 1e-5


class UnsolvableError(ValueError):
    """No schedule was found. No constraint is relaxed to get one."""


@dataclass(frozen=True)
class Limit:
    """The maximum power, either way, of the offers at one location, or with none of all offers."""

    kw: float
    location: str | None = None
    # What other loads draw under it, by the second from which each value holds.
    taken_kw: pd.Series | None = field(default=None, compare=False)

    def __str__(self) -> str:
        place = "on all the offers" if self.location is None else f"at {self.location!r}"
        return f"{self.kw:g} kW {place}"

    def applies_to(self, offers: OfferBatch) -> Bools:
        return np.asarray((offers.locations == self.location) | (self.location is None))

    def peak_kw(self, schedule: Schedule) -> float:
        """Return the highest power, either way, of the offers under this limit."""
        is_limited = self.applies_to(schedule.offers)[schedule.offers.slice_offer]
        if not is_limited.any():
            return 0.0
        start_s, end_s = schedule.spans_s()
        kw = kw_per_kwh(start_s[is_limited], end_s[is_limited]) @ schedule.kwh[is_limited]
        return float(np.abs(kw + self.others_kw(start_s[is_limited], end_s[is_limited])).max())

    def others_kw(self, start_s: Ints, end_s: Ints) -> Floats | float:
        """Return what other loads draw as each interval of `kw_per_kwh` begins."""
        if self.taken_kw is None:
            return 0.0
        since_s = np.union1d(start_s, end_s)[:-1]
        return self.taken_kw.reindex(since_s, method="ffill", fill_value=0).to_numpy()

    def is_kept(self, schedule: Schedule) -> bool:
        return self.peak_kw(schedule) <= self.kw * (1 + 1e-9) + TOLERANCE_KW


def kw_per_kwh(start_s: Ints, end_s: Ints) -> sparse.csr_array:
    """Return the matrix, interval x slice, that turns the slices' energy into power.

    An interval lasts only until any slice starts or ends, so that no peak is averaged away.
    """
    edges_s = np.union1d(start_s, end_s)
    per_hour = sparse.diags_array(HOUR_S / np.diff(edges_s))
    return (per_hour @ overlap(start_s, end_s, edges_s).T).tocsr()
