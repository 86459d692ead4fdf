"""Stacking: which events may share a home, and how its delivery is then counted only once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from enum import Enum, IntEnum, auto
from typing import Self

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints
from market.baselines.meters import EventWindow, overlaps
from market.products.product import Product
from market.settlement.contract import SettlementEvent
from market.settlement.holds import CONFLICTS, HoldReason


class Meter(IntEnum):
    """The meter on which another event settles a home, as seen from one of the home's units."""

    DEVICE = -1  # that of a device in this unit
    SAME = 0
    HOME = 1  # that of the home in which this unit stands


class Split(Enum):
    """How an event's operator and a rival's divide the delivery of a meter that both count."""

    AS_PAID = auto()  # it goes to the event in which the customer is paid
    OURS_FIRST = auto()  # ours takes what it needs, and theirs has the rest
    THEIRS_FIRST = auto()
    ALL_OURS = auto()
    ALL_THEIRS = auto()


@dataclass(frozen=True)
class Rival:
    """Another event's hold on some of an event's units."""

    event: SettlementEvent
    conflict: HoldReason | None  # None if the two may be stacked
    split: Split
    meter: Meter
    is_in: Bools  # unit: it takes part in both
    is_billed: Bools  # unit: both operators count it, though it may take part in neither event
    is_refused: Bools  # unit: a person has refused its payment in the rival

    def of_units(self, positions: Ints) -> Self:
        names = "is_in", "is_billed", "is_refused"
        return replace(self, **{name: getattr(self, name)[positions] for name in names})


@dataclass(frozen=True)
class Shares:
    """What is left to an event once its rivals have had their part."""

    is_paid: Bools  # unit x step: the customer is paid for it in this event
    is_claimed: Bools  # unit x step: no other event has all of it
    is_shared: Bools  # unit x step: a stacked event's operator has what this one's leaves
    holds: dict[HoldReason, Bools]


def are_at_once(one: SettlementEvent, other: SettlementEvent) -> bool:
    """Return whether two events overlap in time."""
    return bool(one.start < other.end and other.start < one.end)


def find_conflict(
    one: SettlementEvent, ours: Product | None, other: SettlementEvent, theirs: Product | None
) -> HoldReason | None:
    """Return why one home may not be in both events, or None if it may.

    Either product's rules can allow or bar the pair. A pair that neither names is not allowed.
    """
    sides = [(ours, theirs), (theirs, ours)]
    rules = [(a.stacking, {b.name, b.stacking.kind}) for a, b in sides if a and b]
    gap = max(one.start, other.start) - min(one.end, other.end)
    if any(names & {*r.never} and gap < timedelta(r.never_within_days) for r, names in rules):
        return HoldReason.BARRED_PAIR
    if not are_at_once(one, other):
        return None
    if one.direction != other.direction:
        return HoldReason.OPPOSITE_EVENTS
    is_allowed = any(names & {*r.same_time} for r, names in rules) and one.product != other.product
    return None if is_allowed else HoldReason.UNSTACKABLE


def find_split(
    one: SettlementEvent,
    ours: Product | None,
    other: SettlementEvent,
    theirs: Product | None,
    meter: Meter = Meter.SAME,
) -> Split:
    """Return how the operators of two events divide what a home delivers in both.

    Nothing can be kept out of the files of one that counts every home. So it comes first, stacked
    or not, and can leave the rest only to a bill that is made meter by meter.
    """
    has_ours, has_theirs = (bool(each and each.counts_every_home) for each in (ours, theirs))
    is_ahead = (claim_order(ours), _order(one)) < (claim_order(theirs), _order(other))
    if one.direction != other.direction or not are_at_once(one, other):
        return Split.ALL_OURS if has_ours else Split.AS_PAID
    if not (has_ours or has_theirs) and (meter or find_conflict(one, ours, other, theirs)):
        return Split.AS_PAID
    if meter or (has_ours and has_theirs):
        return Split.ALL_OURS if is_ahead else Split.ALL_THEIRS
    return Split.OURS_FIRST if is_ahead else Split.THEIRS_FIRST


def share_out(
    event: SettlementEvent, window: EventWindow, is_refused: Bools, rivals: Sequence[Rival]
) -> Shares:
    """Return the steps that are this event's, and the units that are held for a conflict.

    Each step of a home goes to one event: one in which its payment was not refused, then one on
    the whole home's meter, then the one with the better price, then the earlier.
    """
    step = timedelta(minutes=window.step_minutes)
    starts = pd.date_range(window.start, window.end, freq=step, inclusive="left")
    is_paid, is_claimed = np.ones((2, len(is_refused), len(starts)), bool)
    is_shared = ~is_paid
    holds = {reason: np.zeros(len(is_refused), bool) for reason in CONFLICTS}
    for rival in rivals:
        is_ahead = rival.meter > 0 if rival.meter else _order(rival.event) < _order(event)
        wins = rival.is_in & np.where(is_refused == rival.is_refused, is_ahead, is_refused)
        is_during = overlaps(starts, rival.event.start, rival.event.end, step)
        is_lost = wins[:, None] & is_during
        is_paid &= ~is_lost
        if rival.conflict:
            # A refusal here keeps its reason, since a decision lapses without it.
            holds[rival.conflict] |= rival.is_in & (is_refused | ~rival.is_refused)
        if rival.split == Split.AS_PAID:
            is_claimed &= ~is_lost
        elif rival.split == Split.ALL_THEIRS:
            is_claimed &= ~(rival.is_billed[:, None] & is_during)
        elif rival.split == Split.OURS_FIRST:
            is_shared |= (rival.is_billed & ~rival.is_refused)[:, None] & is_during
    return Shares(is_paid, is_claimed, is_shared, holds)


def with_shares(steps: pd.DataFrame, shares: Shares, is_in: Bools) -> pd.DataFrame:
    """Return the `steps` of the units `is_in`, less what rivals took, and with `is_shared`."""
    is_lost = ~shares.is_claimed[is_in].ravel()
    lost = {"net_kwh": 0, "revenue": 0, "metered_kwh": np.nan}
    kept = {
        name: steps[name].mask(is_lost & steps[name].notna(), value)
        for name, value in lost.items()
        if name in steps
    }
    return steps.assign(**kept, is_shared=shares.is_shared[is_in].ravel().astype(float))


def claim_order(product: Product | None) -> tuple[bool, bool, float, str]:
    """Return a key that sorts operators in the order in which they are served.

    One that counts every home comes first, and then the one who pays least beyond its volume.
    """
    if product is None:
        return True, True, np.inf, ""
    has_volume, most_paid = product.monthly_fee != "peak_reduction", product.curve.root[-1][1]
    return not product.counts_every_home, has_volume, most_paid, product.name


def allot(steps: pd.DataFrame, taken_kwh: Floats, accepted_kwh: Floats) -> Floats:
    """Return the kWh that one operator is offered, for each row of `steps`.

    What earlier operators have `taken_kwh` of a row's `net_kwh` comes off first. Of the rows that
    are `is_shared` with a later one, this one gets only what brings their `step` up to its
    `accepted_kwh`, from each in proportion. With no accepted volume it gets all. A unit that goes
    the wrong way counts against both operators.
    """
    net_kwh, step = steps["net_kwh"].to_numpy(float), steps["step"].to_numpy(int)
    left_kwh = net_kwh - np.minimum(taken_kwh, net_kwh.clip(0))
    spare_kwh = np.where((steps["is_shared"] == 1) & (left_kwh > 0), left_kwh, 0)
    wanted_kwh = accepted_kwh[step] - np.bincount(step, np.nan_to_num(left_kwh - spare_kwh))[step]
    with np.errstate(all="ignore"):
        used = np.nan_to_num(wanted_kwh / np.bincount(step, spare_kwh)[step], nan=1).clip(0, 1)
    return np.asarray(left_kwh - spare_kwh * (1 - used))


def _order(event: SettlementEvent) -> tuple[float, pd.Timestamp, str]:
    price = -1 if pd.isna(event.price_per_kwh) else event.price_per_kwh
    return -price, event.start, event.event_id
