"""Holds. A held payment waits until its reason goes, or a person releases or refuses it."""

import re
from collections.abc import Mapping
from enum import StrEnum
from typing import Self

import numpy as np
import pandas as pd

from features.arrays import Bools, Ints
from features.membership import is_among

HELD, REFUSED, RELEASED = "held", "refused", "released"
MISSING_DATA = "missing_data"
SEPARATOR = "; "


class HoldReason(StrEnum):
    """Why a payment is held. A statement gives `customer_text`, after the word "because".

    Settlements and decisions store the value. Never reword one, or its decisions would lapse.
    """

    customer_text: str

    def __new__(cls, value: str, customer_text: str = "") -> Self:
        member = str.__new__(cls, value)
        member._value_, member.customer_text = value, customer_text
        return member

    DEAD_METER = (
        "dead meter: it read exactly zero for hours, which it does not usually do",
        "your meter read zero for hours, so it may be faulty",
    )
    WRONG_UNIT = (
        "wrong unit: the day's readings are out by a factor of 100 or more",
        "that day's readings look far too large or too small",
    )
    SUSPENDED_METER = (
        "suspended meter: too few whole days, or stuck at one value",
        "your meter had not been sending sound readings",
    )
    UNDECLARED_METER = (
        "undeclared meter: it is not in units",
        "we must match your meter to your account",
    )
    LETTER_CASE = (
        "letter case: another id differs from this one only in case",
        "we must match your meter to your account",
    )
    ENROLMENT_UNSTATED = (
        "enrolment unsaid: give the event an enrolment of opt_in or opt_out",
        "we must confirm who took part",
    )
    NOT_ENROLLED = (
        "not enrolled: it opted in, but was not enrolled on the day",
        "we must confirm that you had joined by that day",
    )
    UNSTACKABLE = (
        "overlap: it is in two events at once, and no rule lets their products share a time",
        "you were in two events at once, and we must confirm which of them counts",
    )
    OPPOSITE_EVENTS = (
        "opposite overlap: it is in a turn-down and a turn-up at once",
        "you were in two events at once, and we must confirm which of them counts",
    )
    TWO_METERS = (
        "overlap of meters: a home and a device in it are in different events at once",
        "you were in two events at once, and we must confirm which of them counts",
    )
    BARRED_PAIR = (
        "barred pair: it is in events of two products that bar each other even at different times",
        "you were in two schemes that cannot be combined",
    )


# The reasons that come of being in another event too.
CONFLICTS = (
    HoldReason.UNSTACKABLE,
    HoldReason.OPPOSITE_EVENTS,
    HoldReason.TWO_METERS,
    HoldReason.BARRED_PAIR,
)


def reason_codes(checks: Mapping[HoldReason, Bools]) -> Ints:
    """Return a number for each unit, with one bit for each of the checks that holds it."""
    return np.asarray(sum(holds.astype(int) << bit for bit, holds in enumerate(checks.values())))


def join_reasons(checks: Mapping[HoldReason, Bools], index: pd.Index) -> pd.Series:
    """Return each unit's `reason` as it is stored: all that apply in one text, or else null."""
    codes = reason_codes(checks)
    texts = {
        code: SEPARATOR.join(reason for bit, reason in enumerate(checks) if code >> bit & 1)
        for code in set(np.unique(codes)) - {0}
    }
    return pd.Series(codes, index).map(texts).astype("str")


def split_reasons(stored: str) -> list[HoldReason]:
    """Return the hold reasons in a stored `reason`."""
    return [HoldReason(value) for value in stored.split(SEPARATOR)]


def conflicts_in(stored: str) -> str:
    """Return a stored `reason` as it would be if only its conflicts were left."""
    return SEPARATOR.join(reason for reason in split_reasons(stored) if reason in CONFLICTS)


def apply_holds(units: pd.DataFrame, decisions: pd.DataFrame, is_final: bool) -> pd.DataFrame:
    """Return measured units with holds applied, and with `earned` and their decision's `note`.

    A held unit's payment and delivery are null, and a refused unit's payment is zero. A decision
    answers one `reason`, so a payment whose reasons change is held again. Once the event
    `is_final`, no unit is provisional.
    """
    if is_final:
        units = units.assign(status=units["status"].replace("provisional", MISSING_DATA))
    if units["reason"].isna().all():  # a statement asks for each event, and seldom finds a hold
        return units.assign(note=units["reason"].astype("str"), earned=units["payment"])
    key = ["unit_id", "reason"]
    last = decisions.drop_duplicates(key, keep="last")[[*key, "decision", "note"]]
    rows = units.merge(last, "left", key) if len(last) else units.assign(decision=None, note=None)
    is_withheld = rows["reason"].notna() & (rows["decision"] != RELEASED)
    is_refused = rows["decision"] == REFUSED
    return rows.drop(columns="decision").assign(
        earned=rows["payment"],
        payment=rows["payment"].mask(is_withheld).mask(is_refused, 0),
        status=rows["status"].mask(is_withheld, HELD).mask(is_refused, REFUSED),
        note=rows["note"].astype("str"),
        **{name: rows[name].mask(is_withheld) for name in ("net_kwh", "floored_kwh", "delivery")},
    )


def is_in_conflict(units: pd.DataFrame) -> Bools:
    """Return which units have a conflict with another event among their reasons."""
    reasons = units["reason"].astype("str")
    return np.asarray(reasons.str.contains("|".join(map(re.escape, CONFLICTS))), bool)


def is_claimed(units: pd.DataFrame) -> Bools:
    """Return which units are neither held nor refused, so that their delivery counts in totals."""
    return np.asarray((units["status"] != HELD) & (units["status"] != REFUSED))


def is_unclaimed(rows: pd.DataFrame, units: pd.DataFrame) -> Bools:
    """Return which rows belong to one of the `units` that is held or refused."""
    return is_among(rows["unit_id"], units["unit_id"][~is_claimed(units)])
