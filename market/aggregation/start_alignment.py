"""Aggregation by start alignment around a schedule, and disaggregation.

Each member's profile sits at its scheduled start, and the energies add, so an aggregate can always
follow that schedule. It may start earlier or later by as much as all of its members may.

A member takes a fixed share of any rise or fall in its aggregate's energy. The aggregate's bounds
are the widest that then keep every member's slices, total and state.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints
from market.aggregation.grouping import Similarity, group_similar, has_binding_total, needs_pooling
from market.offers.batch import OfferBatch, Schedule


@dataclass(frozen=True)
class Aggregation:
    """Offers, their aggregates, and the rule that disaggregates a schedule."""

    planned: Schedule  # the members' schedule, around which they were aggregated
    summed: Schedule  # the same, for the aggregates
    group: Ints  # each member's aggregate
    # For each slice of each member:
    aggregate_slice: Ints
    shares: Floats  # of a fall, and of a rise: 2 x slice

    @property
    def members(self) -> OfferBatch:
        return self.planned.offers

    @property
    def aggregates(self) -> OfferBatch:
        return self.summed.offers

    def disaggregate(self, schedule: Schedule) -> Schedule:
        """Return the members' schedules, which add up to the aggregates' in every step."""
        rise_kwh = (schedule.kwh - self.summed.kwh)[self.aggregate_slice]
        kwh = self.planned.kwh + rise_kwh * np.where(rise_kwh < 0, *self.shares)
        delay_steps = (schedule.shift_steps - self.summed.shift_steps)[self.group]
        return Schedule(self.members, self.planned.shift_steps + delay_steps, kwh)

    def mean(self, by_member: Floats) -> Floats:
        """Return each aggregate's mean of its members' values, weighted by their energy."""
        return self._sum(self._energy_kwh * by_member) / self._sum(self._energy_kwh)

    def flexibility_loss(self, *, overall: bool = False) -> pd.DataFrame:
        """Return `time_lost_pct` and `amount_lost_pct` for each aggregate, or for all in one row.

        The loss is 100 (1 - the aggregate's flexibility / its members'). Time flexibility is
        weighted by energy, and amount flexibility counts only what an offer's total allows.
        """
        members, weight = self.members, self._energy_kwh * self.members.step_s
        before, after = (
            pd.DataFrame({"time_lost_pct": self._sum(weight * steps), "amount_lost_pct": kwh})
            for steps, kwh in [
                (members.time_flex_steps, self._sum(_usable_flex_kwh(members))),
                (self.aggregates.time_flex_steps[self.group], _usable_flex_kwh(self.aggregates)),
            ]
        )
        if overall:
            before, after = before.sum().to_frame().T, after.sum().to_frame().T
        return (100 * (1 - after / before.where(before > 1e-6))).fillna(0).clip(0, 100).round(6)

    @property
    def _energy_kwh(self) -> Floats:
        return np.asarray(self.members.sum_by_offer(np.abs(self.planned.kwh)) + 1e-9)

    def _sum(self, by_member: Floats) -> Floats:
        return _sum_by(self.group, by_member, len(self.aggregates))


def aggregate(planned: Schedule, similarity: Similarity) -> Aggregation:
    """Return an aggregate for each group of similar offers, which can follow their schedule."""
    members, group = planned.offers, group_similar(planned, similarity)
    start_s = members.earliest_s + planned.shift_steps * members.step_s
    spans = {"start": start_s, "end": start_s + members.n_slices * members.step_s}
    steps = {"back": planned.shift_steps, "on": members.time_flex_steps - planned.shift_steps}
    by_group = pd.DataFrame(spans | steps).groupby(group)
    first_s, back_steps, on_steps = by_group[["start", "back", "on"]].min().to_numpy().T
    first_member = np.unique(group, return_index=True)[1]
    step_s, locations = members.step_s[first_member], members.locations[first_member]
    n_slices = (by_group["end"].max().to_numpy() - first_s) // step_s
    first_slice, size = np.cumsum(n_slices) - n_slices, int(n_slices.sum())
    offset = first_slice[group] + (start_s - first_s[group]) // members.step_s
    aggregate_slice = offset[members.slice_offer] + members.slice_position

    # An offer on its own is pooled too, because it loses no flexibility by that.
    is_alone = np.bincount(group)[group] == 1
    is_pooled = needs_pooling(members) | (has_binding_total(members) & is_alone)
    free_kwh = _independent_room_kwh(planned) * ~is_pooled[members.slice_offer]
    range_kwh = np.array([_sum_by(aggregate_slice, kwh, size) for kwh in free_kwh])
    share, pool_kwh, slack_kwh = _pool(planned, is_pooled, group, aggregate_slice, size)

    kwh, (fall_kwh, rise_kwh) = _sum_by(aggregate_slice, planned.kwh, size), range_kwh + pool_kwh
    aggregates = OfferBatch(
        ids=np.array([f"{place or 'all'}-{n}" for n, place in enumerate(locations, 1)], object),
        locations=locations,
        earliest_s=first_s - back_steps * step_s,
        step_s=step_s,
        time_flex_steps=back_steps + on_steps,
        n_slices=n_slices,
        slice_min_kwh=kwh - fall_kwh,
        slice_max_kwh=kwh + rise_kwh,
        min_kwh=np.add.reduceat(kwh - range_kwh[0], first_slice) - slack_kwh[0],
        max_kwh=np.add.reduceat(kwh + range_kwh[1], first_slice) + slack_kwh[1],
    )
    shares = share + _ratio(free_kwh, range_kwh[:, aggregate_slice])
    summed = Schedule(aggregates, back_steps, kwh)
    return Aggregation(planned, summed, group, aggregate_slice, shares)


def _usable_flex_kwh(offers: OfferBatch) -> Floats:
    """Return the sum of the ranges that each offer's slices can reach within its total."""
    offer, flex_kwh = offers.slice_offer, offers.slice_flex_kwh
    upper = np.minimum(flex_kwh, offers.max_flex_kwh[offer])
    lower = np.maximum(0, (offers.min_flex_kwh - offers.amount_flex_kwh)[offer] + flex_kwh)
    return offers.sum_by_offer(upper - lower)


def _room_kwh(planned: Schedule) -> tuple[Floats, Floats]:
    """Return how far a schedule's energy may fall and rise: as 2 x slice, and as 2 x offer."""
    offers, kwh = planned.offers, planned.kwh
    flex_kwh = offers.sum_by_offer(kwh - offers.slice_min_kwh)
    return (
        np.clip([kwh - offers.slice_min_kwh, offers.slice_max_kwh - kwh], 0, None),
        np.clip([flex_kwh - offers.min_flex_kwh, offers.max_flex_kwh - flex_kwh], 0, None),
    )


def _independent_room_kwh(planned: Schedule) -> Floats:
    """Return how far each slice may fall and rise, whatever the others do: 2 x slice."""
    offers, (slice_kwh, total_kwh) = planned.offers, _room_kwh(planned)
    allowed = _ratio(total_kwh, np.add.reduceat(slice_kwh, offers.first_slice, axis=1))
    room_kwh = slice_kwh * np.minimum(allowed, 1)[:, offers.slice_offer]
    for _, slices, storage in offers.storages():
        kwh = planned.kwh[slices]
        room_kwh[:, slices] = np.abs(storage.free_range_kwh(kwh) - kwh)
    return np.asarray(room_kwh)


def _pool(
    planned: Schedule, is_pooled: Bools, group: Ints, aggregate_slice: Ints, size: int
) -> tuple[Floats, Floats, Floats]:
    """Return pooled members' shares, and how far their aggregates' slices and totals may move.

    A member has the same share of every slice, so moving energy between slices keeps its total.
    Energy moves only among the slices that every member has.
    """
    members, (slice_kwh, total_kwh) = planned.offers, _room_kwh(planned)
    member, n_members = members.slice_offer, np.bincount(group)
    is_common = np.bincount(aggregate_slice)[aggregate_slice] == n_members[group][member]
    common_kwh = np.add.reduceat(slice_kwh * is_common, members.first_slice, axis=1)
    # Weighted by the energy that each can move, so that members reach their bounds together.
    movable_kwh = (common_kwh + total_kwh[::-1]).min(axis=0) * is_pooled
    weight = _ratio(movable_kwh, _sum_by(group, movable_kwh, len(n_members))[group])
    share = weight[member] * is_common
    return (
        share,
        np.array([_max_deviation(aggregate_slice, kwh, share, size) for kwh in slice_kwh]),
        np.array([_max_deviation(group, kwh, weight, len(n_members)) for kwh in total_kwh]),
    )


def _sum_by(index: Ints, values: Floats, size: int) -> Floats:
    return np.bincount(index, values, minlength=size).astype(float)


def _max_deviation(index: Ints, allowed_kwh: Floats, share: Floats, size: int) -> Floats:
    """Return min(allowed / share) at each index, or zero where no member takes a share."""
    kwh, is_sharing = np.full(size, np.inf), share > 0
    np.minimum.at(kwh, index[is_sharing], allowed_kwh[is_sharing] / share[is_sharing])
    return np.asarray(np.nan_to_num(kwh, posinf=0).clip(min=0))


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.asarray(np.divide(part, whole, out=np.zeros(part.shape), where=whole > 0))
