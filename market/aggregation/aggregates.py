"""Aggregation by start alignment.

Each member's profile sits at its own earliest start. The aggregate starts with the first of them
and may be put off as far as the least flexible. All of its members then move together.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from features.arrays import Floats, Ints
from market.aggregation.grouping import Similarity, group_similar, is_tied, needs_pooling
from market.aggregation.sharing import by_range, by_weight
from market.offers.batch import OfferBatch, Schedule, spread


@dataclass(frozen=True)
class Aggregation:
    members: OfferBatch
    aggregates: OfferBatch
    group: Ints  # each member's aggregate
    cell: Ints  # for each slice of each member: the aggregate's slice
    anchor: Floats
    share: Floats

    def split(self, schedule: Schedule) -> Schedule:
        """The members' schedules, which add up to `schedule` in every step."""
        moved = schedule.kwh - np.bincount(self.cell, self.anchor, minlength=len(schedule.kwh))
        kwh = self.anchor + self.share * moved[self.cell]
        return Schedule(self.members, schedule.shift[self.group], kwh)

    def mean(self, values: Floats) -> Floats:
        """Of a value for each member, weighted by energy."""
        return self._summed(self._weight * values) / self._summed(self._weight)

    def mean_by_start(self, values: Floats) -> Floats:
        """The same, of a value for every start of every member."""
        member, shift = spread(self.members.shifts + 1)
        group, starts = self.group[member], self.aggregates.shifts + 1
        is_kept = shift < starts[group]
        start = ((np.cumsum(starts) - starts)[group] + shift)[is_kept]
        weight = self._weight[member[is_kept]]
        return np.bincount(start, weight * values[is_kept]) / np.bincount(start, weight)

    def losses(self, *, overall: bool = False) -> pd.DataFrame:
        """The percent of the members' flexibility that each aggregate, or all, does not offer.

        Time flexibility is weighted by energy. Amount flexibility is the sum of the ranges that
        slices can reach within their offer's total.
        """
        members, weight = self.members, self._weight * self.members.step
        had, kept = (
            pd.DataFrame({"time_lost_pct": self._summed(weight * shifts), "amount_lost_pct": kwh})
            for shifts, kwh in [
                (members.shifts, self._summed(_reachable_kwh(members))),
                (self.aggregates.shifts[self.group], _reachable_kwh(self.aggregates)),
            ]
        )
        if overall:
            had, kept = had.sum().to_frame().T, kept.sum().to_frame().T
        return (100 * (1 - kept / had.where(had > 1e-6))).fillna(0).clip(0, 100).round(6)

    @property
    def _weight(self) -> Floats:
        return np.asarray(self.members.total(np.abs(self.anchor)) + 1e-9)

    def _summed(self, values: Floats) -> Floats:
        return np.bincount(self.group, values, minlength=len(self.aggregates)).astype(float)


def aggregate(members: OfferBatch, similarity: Similarity) -> Aggregation:
    group = group_similar(members, similarity)
    ends = members.earliest + members.counts * members.step
    by_group = pd.DataFrame(
        {"start": members.earliest, "end": ends, "shifts": members.shifts}
    ).groupby(group)
    sample = np.unique(group, return_index=True)[1]
    earliest, step = by_group["start"].min().to_numpy(), members.step[sample]
    counts = (by_group["end"].max().to_numpy() - earliest) // step
    first, cells, groups = np.cumsum(counts) - counts, int(counts.sum()), len(sample)
    offset = first[group] + (members.earliest - earliest[group]) // members.step
    cell = offset[members.owner] + members.position

    # An offer on its own is pooled too, because that costs it nothing.
    is_pooled = needs_pooling(members) | (is_tied(members) & (np.bincount(group)[group] == 1))
    in_pool = is_pooled[members.owner]
    pooled = by_weight(members[is_pooled], group[is_pooled], cell[in_pool], cells, groups)
    anchor, share = np.empty((2, len(cell)))
    anchor[~in_pool], share[~in_pool], room = by_range(members[~is_pooled], cell[~in_pool], cells)
    anchor[in_pool], share[in_pool] = pooled.anchor, pooled.share

    base = np.bincount(cell, anchor, minlength=cells).astype(float)
    total = np.add.reduceat(base, first)
    locations = members.locations[sample]
    aggregates = OfferBatch(
        ids=np.array([f"{place or 'all'}-{n}" for n, place in enumerate(locations, 1)], object),
        locations=locations,
        earliest=earliest,
        step=step,
        shifts=by_group["shifts"].min().to_numpy(),
        counts=counts,
        low=base - pooled.down,
        high=base + pooled.up + room,
        min_kwh=total - pooled.slack,
        max_kwh=total + pooled.slack + np.add.reduceat(room, first),
    )
    return Aggregation(members, aggregates, group, cell, anchor, share)


def _reachable_kwh(offers: OfferBatch) -> Floats:
    owner, room = offers.owner, offers.room
    most = np.minimum(room, offers.most_extra[owner])
    least = np.maximum(0, (offers.least_extra - offers.total(room))[owner] + room)
    return offers.total(most - least)
