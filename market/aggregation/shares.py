"""How members share their aggregate's energy, and so how much flexibility it may offer.

Every slice of a member has a reference energy, and takes a fixed share of its aggregate's deviation
from the sum of the references. The aggregate's bounds are the widest that keep every member's.
"""

import numpy as np

from features.arrays import Floats, Ints
from market.offers.batch import OfferBatch
from market.offers.frame import TOLERANCE_KWH


def share_by_range(
    members: OfferBatch, aggregate_slice: Ints, n_slices: int
) -> tuple[Floats, Floats, Floats]:
    """Return the members' reference kWh and shares, and how far each aggregate slice may rise.

    Shares are in proportion to the members' ranges, once those are narrowed so that any choice
    within them keeps the member's total.
    """
    reference_kwh = members.unmoved().kwh
    range_kwh = members.slice_max_kwh - reference_kwh
    allowed = _ratio(members.max_flex_kwh - members.min_flex_kwh, members.sum_by_offer(range_kwh))
    range_kwh *= np.minimum(allowed, 1)[members.slice_offer]
    up_kwh = sum_by(aggregate_slice, range_kwh, n_slices)
    return reference_kwh, _ratio(range_kwh, up_kwh[aggregate_slice]), up_kwh


def share_by_weight(
    members: OfferBatch, group: Ints, aggregate_slice: Ints, n_slices: int, n_groups: int
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Return reference kWh, shares, how far aggregate slices may fall and rise, and totals move.

    A member has the same share of every slice, so moving energy between slices keeps its total.
    Energy moves only among the common slices: those in which every member has amount flexibility.
    """
    member, flex_kwh = members.slice_offer, members.slice_flex_kwh
    n_flexible = sum_by(aggregate_slice, (flex_kwh > TOLERANCE_KWH).astype(float), n_slices)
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
    weight = _ratio(movable_kwh, sum_by(group, movable_kwh, n_groups)[group])
    share = weight[member] * (common_kwh > 0)
    return (
        members.slice_min_kwh + in_common + in_other,
        share,
        _max_deviation(aggregate_slice, in_common, share, n_slices),
        _max_deviation(aggregate_slice, common_kwh - in_common, share, n_slices),
        _max_deviation(group, members.max_flex_kwh - midpoint_kwh, weight, n_groups),
    )


def sum_by(index: Ints, values: Floats, size: int) -> Floats:
    """Return the sum of the values at each index from 0 to `size` - 1."""
    return np.bincount(index, values, minlength=size).astype(float)


def _max_deviation(index: Ints, allowed_kwh: Floats, share: Floats, size: int) -> Floats:
    """Return min(allowed / share) at each index, or zero where no member takes a share."""
    kwh, is_sharing = np.full(size, np.inf), share > 0
    np.minimum.at(kwh, index[is_sharing], allowed_kwh[is_sharing] / share[is_sharing])
    return np.asarray(np.nan_to_num(kwh, posinf=0).clip(min=0))


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.asarray(np.divide(part, whole, out=np.zeros(len(part)), where=whole > 0))
