"""How an aggregate's energy is shared, and so how much of it the aggregate may offer.

Every member's slice has an anchor, and takes a fixed share of however far the aggregate's slice is
from the sum of the anchors. The aggregate's bounds are those within which no member's can break.
"""

from dataclasses import dataclass

import numpy as np

from features.arrays import Floats, Ints
from market.offers.batch import OfferBatch
from market.offers.frame import TOLERANCE_KWH


@dataclass(frozen=True)
class EnergyShares:
    anchor: Floats  # for each slice of each member
    share: Floats
    down: Floats  # for each slice of each aggregate: how far it may go from its anchors
    up: Floats
    slack: Floats  # for each aggregate: how far its total may go either way


def by_range(members: OfferBatch, cell: Ints, cells: int) -> tuple[Floats, Floats, Floats]:
    """Share each slice in proportion to the members' ranges. `cell` is a slice's in the aggregate.

    A member's ranges are first narrowed until any choice within them keeps its total. Returns
    the anchors, the shares, and how far each slice of an aggregate may rise.
    """
    anchor = members.unmoved().kwh
    left = members.high - anchor
    allowed = _ratio(members.most_extra - members.least_extra, members.total(left))
    room = left * np.minimum(allowed, 1)[members.owner]
    up = _sums(cell, room, cells)
    return anchor, _ratio(room, up[cell]), up


def by_weight(
    members: OfferBatch, group: Ints, cell: Ints, cells: int, groups: int
) -> EnergyShares:
    """Give a member the same share of every slice, so that moving energy leaves its total alone.

    Energy moves only among the slices in which all of the members have room.
    """
    owner, room = members.owner, members.room
    with_room = _sums(cell, (room > TOLERANCE_KWH).astype(float), cells)
    shared = room * (with_room[cell] == np.bincount(group, minlength=groups)[group][owner])
    middle, shared_room = (members.least_extra + members.most_extra) / 2, members.total(shared)
    inside = np.minimum(middle, shared_room)
    held = shared * _ratio(inside, shared_room)[owner]
    outside = (room - shared) * _ratio(middle - inside, members.total(room - shared))[owner]

    # By the energy that each can move, so that the members run empty, or full, together.
    movable = np.minimum(inside, shared_room - inside)
    weight = _ratio(movable, _sums(group, movable, groups)[group])
    share = weight[owner] * (shared > 0)
    return EnergyShares(
        anchor=members.low + held + outside,
        share=share,
        down=_tightest(cell, held, share, cells),
        up=_tightest(cell, shared - held, share, cells),
        slack=_tightest(group, members.most_extra - middle, weight, groups),
    )


def _tightest(owner: Ints, allowed: Floats, share: Floats, size: int) -> Floats:
    """The largest move whose share is allowed to every member; zero if none takes a share."""
    most, is_sharing = np.full(size, np.inf), share > 0
    np.minimum.at(most, owner[is_sharing], allowed[is_sharing] / share[is_sharing])
    return np.asarray(np.nan_to_num(most, posinf=0).clip(min=0))


def _sums(owner: Ints, values: Floats, size: int) -> Floats:
    return np.bincount(owner, values, minlength=size).astype(float)


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.asarray(np.divide(part, whole, out=np.zeros(len(part)), where=whole > 0))
