"""The most power that a set of offers may draw, or export, at any moment."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from features.arrays import Bools, Ints
from market.offers.batch import OfferBatch, Schedule
from market.scheduling.prices import HOUR, overlap

TOLERANCE_KW = 1e-5


class UnsolvableError(ValueError):
    """No schedule was found. Nothing is relaxed to get one."""


@dataclass(frozen=True)
class Limit:
    kw: float
    location: str | None = None  # None for all the offers together

    def __str__(self) -> str:
        place = "on all the offers" if self.location is None else f"at {self.location!r}"
        return f"{self.kw:g} kW {place}"

    def holds_for(self, offers: OfferBatch) -> Bools:
        if self.location is None:
            return np.ones(len(offers), bool)
        return np.asarray(offers.locations == self.location)

    def peak_kw(self, schedule: Schedule) -> float:
        is_held = self.holds_for(schedule.offers)[schedule.offers.owner]
        if not is_held.any():
            return 0.0
        start, end = schedule.spans()
        kw = kw_per_kwh(start[is_held], end[is_held]) @ schedule.kwh[is_held]
        return float(np.abs(kw).max())

    def is_kept(self, schedule: Schedule) -> bool:
        return self.peak_kw(schedule) <= self.kw * (1 + 1e-9) + TOLERANCE_KW


def kw_per_kwh(start: Ints, end: Ints) -> sparse.csr_array:
    """Moment x slice. A moment lasts until any slice starts or ends, so no peak is averaged."""
    edges = np.union1d(start, end)
    return (sparse.diags_array(HOUR / np.diff(edges)) @ overlap(start, end, edges).T).tocsr()
