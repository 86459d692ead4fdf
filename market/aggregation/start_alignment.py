"""Aggregation by start alignment, and disaggregation.

Each member's profile sits at its own earliest start, and the slices' bounds add. The aggregate
starts with its first member and has the time flexibility of its least flexible one.

Every slice of a member has a reference energy, and takes a fixed share of its aggregate's deviation
from the sum of the references. The aggregate's bounds are the widest that keep every member's, and
the constraint on its total.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from features.arrays import Floats, Ints
from market.aggregation.grouping import Similarity, group_similar, has_binding_total, needs_pooling
from market.offers.batch import OfferBatch, Schedule, ragged_index
from market.offers.frame import TOLERANCE_KWH


@dataclass(frozen=True)
class Aggregation:
    """Offers, their aggregates, and the rule that disaggregates a schedule."""

    members: OfferBatch
    aggregates: OfferBatch
    group: Ints  # each member's aggregate
    # For each slice of each member:
    aggregate_slice: Ints
    reference_kwh: Floats
    share: Floats

    def disaggregate(self, schedule: Schedule) -> Schedule:
        """Return the members' schedules, which add up to the aggregates' `schedule` in every step.

        Members shift with their aggregate. Where it takes E, member i takes r_i + s_i (E - sum r),
        for its reference energy r_i and its share s_i.
        """
        reference_kwh = _sum_by(self.aggregate_slice, self.reference_kwh, len(schedule.kwh))
        kwh = self.reference_kwh + self.share * (schedule.kwh - reference_kwh)[self.aggregate_slice]
        return Schedule(self.members, schedule.shift_steps[self.group], kwh)

    def mean(self, by_member: Floats) -> Floats:
        """Return each aggregate's mean of its members' values, weighted by their energy."""
        return self._sum(self._energy_kwh * by_member) / self._sum(self._energy_kwh)

    def mean_by_start(self, by_start: Floats) -> Floats:
        """Return that mean for every start of every aggregate, from every start of every member."""
        member, shift = ragged_index(self.members.n_starts)
        is_kept = shift < self.aggregates.n_starts[self.group[member]]
        start = (self.aggregates.first_start[self.group[member]] + shift)[is_kept]
        weight = self._energy_kwh[member[is_kept]]
        return np.bincount(start, weight * by_start[is_kept]) / np.bincount(start, weight)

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
        return np.asarray(self.members.sum_by_offer(np.abs(self.reference_kwh)) + 1e-9)

    def _sum(self, by_member: Floats) -> Floats:
        return _sum_by(self.group, by_member, len(self.aggregates))


def aggregate(members: OfferBatch, similarity: Similarity) -> Aggregation:
    """Return an aggregate for each group of similar offers."""
    group = group_similar(members, similarity)
    end_s = members.earliest_s + members.n_slices * members.step_s
    by_group = pd.DataFrame(
        {"start": members.earliest_s, "end": end_s, "time_flex": members.time_flex_steps}
    ).groupby(group)
    first_member = np.unique(group, return_index=True)[1]
    earliest_s, step_s = by_group["start"].min().to_numpy(), members.step_s[first_member]
    n_slices = (by_group["end"].max().to_numpy() - earliest_s) // step_s
    first_slice, size = np.cumsum(n_slices) - n_slices, int(n_slices.sum())
    offset = first_slice[group] + (members.earliest_s - earliest_s[group]) // members.step_s
    aggregate_slice = offset[members.slice_offer] + members.slice_position

    # An offer on its own is pooled too, because it loses no flexibility by that.
    is_alone = np.bincount(group)[group] == 1
    is_pooled = needs_pooling(members) | (has_binding_total(members) & is_alone)
    is_pooled &= ~members.has_state
    in_pool = is_pooled[members.slice_offer]
    reference_kwh, share = np.empty((2, len(aggregate_slice)))
    reference_kwh[~in_pool], share[~in_pool], range_kwh = _share_by_range(
        members[~is_pooled], aggregate_slice[~in_pool], size
    )
    reference_kwh[in_pool], share[in_pool], down_kwh, up_kwh, total_slack_kwh = _share_by_weight(
        members[is_pooled], group[is_pooled], aggregate_slice[in_pool], size, len(n_slices)
    )

    slice_kwh = _sum_by(aggregate_slice, reference_kwh, size)
    total_kwh, locations = np.add.reduceat(slice_kwh, first_slice), members.locations[first_member]
    aggregates = OfferBatch(
        ids=np.array([f"{place or 'all'}-{n}" for n, place in enumerate(locations, 1)], object),
        locations=locations,
        earliest_s=earliest_s,
        step_s=step_s,
        time_flex_steps=by_group["time_flex"].min().to_numpy(),
        n_slices=n_slices,
        slice_min_kwh=slice_kwh - down_kwh,
        slice_max_kwh=slice_kwh + up_kwh + range_kwh,
        min_kwh=total_kwh - total_slack_kwh,
        max_kwh=total_kwh + total_slack_kwh + np.add.reduceat(range_kwh, first_slice),
    )
    return Aggregation(members, aggregates, group, aggregate_slice, reference_kwh, share)


def _usable_flex_kwh(offers: OfferBatch) -> Floats:
    """Return the sum of the ranges that each offer's slices can reach within its total."""
    offer, flex_kwh = offers.slice_offer, offers.slice_flex_kwh
    upper = np.minimum(flex_kwh, offers.max_flex_kwh[offer])
    lower = np.maximum(0, (offers.min_flex_kwh - offers.amount_flex_kwh)[offer] + flex_kwh)
    return offers.sum_by_offer(upper - lower)


def _share_by_range(
    members: OfferBatch, aggregate_slice: Ints, n_slices: int
) -> tuple[Floats, Floats, Floats]:
    """Return the members' reference kWh and shares, and how far each aggregate slice may rise.

    Shares are in proportion to the members' ranges, once those are narrowed so that any choice
    within them keeps the member's total.
    """
    reference_kwh = members.unmoved().kwh
    range_kwh = members.slice_max_kwh - reference_kwh
    allowed = _ratio(members.max_flex_kwh - members.min_flex_kwh, members.sum_by_offer(range_kwh))
    range_kwh *= (np.minimum(allowed, 1) * ~members.has_state)[members.slice_offer]
    up_kwh = _sum_by(aggregate_slice, range_kwh, n_slices)
    return reference_kwh, _ratio(range_kwh, up_kwh[aggregate_slice]), up_kwh


def _share_by_weight(
    members: OfferBatch, group: Ints, aggregate_slice: Ints, n_slices: int, n_groups: int
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Return reference kWh, shares, how far aggregate slices may fall and rise, and totals move.

    A member has the same share of every slice, so moving energy between slices keeps its total.
    Energy moves only among the common slices: those in which every member has amount flexibility.
    """
    member, flex_kwh = members.slice_offer, members.slice_flex_kwh
    n_flexible = _sum_by(aggregate_slice, (flex_kwh > TOLERANCE_KWH).astype(float), n_slices)
    n_members = np.bincount(group, minlength=n_groups)[group]
    common_kwh = flex_kwh * (n_flexible[aggregate_slice] == n_members[member])
    other_kwh, common_total_kwh = flex_kwh - common_kwh, members.sum_by_offer(common_kwh)

    # The reference is the midpoint of the member's total, placed in the common slices first.
    midpoint_kwh = (members.min_flex_kwh + members.max_flex_kwh) / 2
    inside_kwh = np.minimum(midpoint_kwh, common_total_kwh)
    in_common = common_kwh * _ratio(inside_kwh, common_total_kwh)[member]
    outside_kwh = midpoint_kwh - inside_kwh
    in_other = other_kwh * _ratio(outside_kwh, members.sum_by_offer(other_kwh))[member]

    # Weighted by the energy that each can move, so that members reach their bounds together.
    movable_kwh = np.minimum(inside_kwh, common_total_kwh - inside_kwh)
    weight = _ratio(movable_kwh, _sum_by(group, movable_kwh, n_groups)[group])
    share = weight[member] * (common_kwh > 0)
    return (
        members.slice_min_kwh + in_common + in_other,
        share,
        _max_deviation(aggregate_slice, in_common, share, n_slices),
        _max_deviation(aggregate_slice, common_kwh - in_common, share, n_slices),
        _max_deviation(group, members.max_flex_kwh - midpoint_kwh, weight, n_groups),
    )


def _sum_by(index: Ints, values: Floats, size: int) -> Floats:
    return np.bincount(index, values, minlength=size).astype(float)


def _max_deviation(index: Ints, allowed_kwh: Floats, share: Floats, size: int) -> Floats:
    """Return min(allowed / share) at each index, or zero where no member takes a share."""
    kwh, is_sharing = np.full(size, np.inf), share > 0
    np.minimum.at(kwh, index[is_sharing], allowed_kwh[is_sharing] / share[is_sharing])
    return np.asarray(np.nan_to_num(kwh, posinf=0).clip(min=0))


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.asarray(np.divide(part, whole, out=np.zeros(len(part)), where=whole > 0))
