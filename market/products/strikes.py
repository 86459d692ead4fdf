"""Strikes: the half hours that were so under-delivered that they count towards deregistration."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats
from market.products.curve import TOLERANCE
from market.products.product import StrikeRules


class StrikeRecord(NamedTuple):
    """The strikes that count against a unit at one time, and what it has to lose."""

    in_a_row: int = 0
    in_period: int = 0
    unsettled: int = 0  # accepted half hours whose outcome is not known yet
    earned_kwh: float = 0  # the period's revenue, at a price of 1 per kWh

    @classmethod
    def at(cls, now: pd.Timestamp, rows: pd.DataFrame, rules: StrikeRules) -> Self:
        """Return it from a unit's settled half hours: `ts`, `earned_kwh` and `count_strikes`."""
        if (rows := rows[rows["ts"] < now]).empty:
            return cls()
        recent = rows[rows["ts"] > now - pd.DateOffset(months=rules.period_months)]
        run, count = int(rows["strikes_in_a_row"].iloc[-1]), int(recent["is_strike"].sum())
        return cls(run, count, earned_kwh=float(recent["earned_kwh"].sum()))

    def strikes_left(self, rules: StrikeRules) -> int:
        """Return the fewest further strikes that could reach a limit."""
        left = min(rules.in_a_row - self.in_a_row, rules.in_period - self.in_period)
        return left - self.unsettled

    def reaches_limit(self, is_strike: Bools, rules: StrikeRules) -> Bools:
        """Return whether each path of the next half hours has a strike at or beyond a limit.

        The unsettled half hours are all strikes on some paths, and none is on the rest. For a unit
        with n of the period's N strikes, that is n + 1 paths in N.
        """
        unknown = self.unsettled * (np.arange(len(is_strike)) % rules.in_period <= self.in_period)
        run, is_reached = self.in_a_row + unknown, np.zeros(len(is_strike), bool)
        for column in is_strike.T:
            run = (run + 1) * column
            is_reached |= run >= rules.in_a_row
        left = np.maximum(rules.in_period - self.in_period - unknown, 1)
        return np.asarray(is_reached | (is_strike.sum(axis=1) >= left))


def count_strikes(ts: pd.Series, factor: Floats, rules: StrikeRules) -> pd.DataFrame:
    """Return `is_strike`, and the `strikes_in_a_row` and `strikes_in_period` that end with it.

    The arguments are one unit's accepted half hours, in order. The result has the index of `ts`.
    """
    is_strike = factor < rules.below_factor - TOLERANCE
    so_far, times = np.cumsum(is_strike), pd.DatetimeIndex(ts)
    first = times.searchsorted(times - pd.DateOffset(months=rules.period_months), "right")
    counts = {
        "is_strike": is_strike,
        "strikes_in_a_row": so_far - np.maximum.accumulate(so_far * ~is_strike),
        "strikes_in_period": so_far - np.append(0, so_far)[first],
    }
    return pd.DataFrame(counts, ts.index)


def deregistration_warning(rows: pd.DataFrame, rules: StrikeRules, now: pd.Timestamp) -> str | None:
    """Return how near a unit is to a limit, or None if it is not near one.

    `rows` are its accepted half hours up to `now`, as `StrikeRecord.at` takes them.
    """
    recent = rows[rows["ts"] > now - pd.DateOffset(months=rules.period_months)]
    run, count, *_ = record = StrikeRecord.at(now, rows, rules)
    months = f"in {rules.period_months} months"
    limits = f"The limits are {rules.in_a_row} in a row and {rules.in_period} {months}"
    most_run, most = recent["strikes_in_a_row"].max(), recent["strikes_in_period"].max()
    if most_run >= rules.in_a_row or most >= rules.in_period:
        reached = f"it has reached {most_run:.0f} in a row and {most:.0f} {months}"
        return f"may be deregistered for its strikes: {reached}. {limits}"
    if (run or count) and record.strikes_left(rules) <= rules.warn_within:
        return (
            f"nears deregistration for its strikes: {run:.0f} in a row, {count} {months}. {limits}"
        )
    return None
