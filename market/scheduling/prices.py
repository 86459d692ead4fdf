"""A market's prices by interval, and how slices of any length fall across those intervals."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from features.arrays import Bools, Floats, Ints, ragged_index
from market.offers.batch import DAY_S, HOUR_S, OfferBatch, Schedule, to_seconds

FOREVER_S = 2**40  # seconds
COLUMNS = ["spot_per_mwh", "imbalance_mwh", "imbalance_per_mwh", "retail_per_mwh", "export_per_mwh"]
# So many equal gaps in a row are a market's step. Fewer may be rows that are missing.
MIN_STEADY_ROWS = 20
REPEATED_DAYS = 2


class MissingPricesError(ValueError):
    """The market data does not cover an offer's window."""


def format_instant(seconds: int) -> str:
    """Return seconds since 1970 as an ISO 8601 time in UTC."""
    return f"{np.datetime64(int(seconds), 's')}Z"


def overlap(start_s: Ints, end_s: Ints, edges_s: Ints) -> sparse.csr_array:
    """Return the share of each span that lies in each interval between edges: span x interval."""
    first = np.searchsorted(edges_s, start_s, "right") - 1
    span, place = ragged_index(np.searchsorted(edges_s, end_s) - first)
    interval = first[span] + place
    until_s = np.minimum(end_s[span], edges_s[interval + 1])
    shares = (until_s - np.maximum(start_s[span], edges_s[interval])) / (end_s - start_s)[span]
    return sparse.csr_array((shares, (span, interval)), shape=(len(start_s), len(edges_s) - 1))


@dataclass(frozen=True)
class Prices:
    """Prices and imbalance for intervals that cover all time. What is not known is NaN."""

    edges_s: Ints  # one more than there are intervals
    spot_per_mwh: Floats  # wholesale
    imbalance_mwh: Floats  # positive when the system is short
    imbalance_per_mwh: Floats
    retail_per_mwh: Floats  # what a home's tariff charges, with its taxes
    export_per_mwh: Floats  # what that tariff pays for export

    @classmethod
    def from_frame(cls, rows: pd.DataFrame) -> "Prices":
        """Return the prices in rows of the `prices` table, whose step is inferred and may vary."""
        rows = rows.reindex(columns=["ts", *COLUMNS]).drop_duplicates().sort_values("ts")
        start_s = to_seconds(rows["ts"])
        if len(start_s) < 2:
            raise ValueError("There are fewer than two prices, so their step is unknown. Add more.")
        if (twice_s := start_s[1:][np.diff(start_s) == 0]).size:
            instant = format_instant(twice_s[0])
            raise ValueError(f"There are two different prices for {instant}. Keep one.")
        end_s = start_s + _durations_s(start_s)
        columns = [_spread(rows[name].to_numpy(float), start_s, end_s) for name in COLUMNS]
        return cls._from_spans(start_s, end_s, np.array(columns))

    @classmethod
    def _from_spans(cls, start_s: Ints, end_s: Ints, columns: Floats) -> "Prices":
        edges_s = np.unique(np.concatenate([[-FOREVER_S, FOREVER_S], start_s, end_s]))
        values = np.full((len(COLUMNS), len(edges_s) - 1), np.nan)
        values[:, np.searchsorted(edges_s, start_s)] = columns
        return cls(edges_s, *values)

    @property
    def start_s(self) -> Ints:
        return self.edges_s[:-1]

    @property
    def hours(self) -> Floats:
        return np.diff(self.edges_s) / HOUR_S

    @cached_property
    def import_column(self) -> str:
        """The price that devices pay: the retail one if any is given. The two are never mixed."""
        return "retail_per_mwh" if np.isfinite(self.retail_per_mwh).any() else "spot_per_mwh"

    @property
    def import_per_mwh(self) -> Floats:
        return np.asarray(getattr(self, self.import_column))

    @cached_property
    def earned_per_mwh(self) -> Floats:
        """What export earns: its price if any is given, else 0 on a tariff, else the spot price."""
        if np.isfinite(self.export_per_mwh).any():
            return self.export_per_mwh
        return self.import_per_mwh * (self.import_column == "spot_per_mwh")

    @property
    def has_imbalance(self) -> Bools:
        """Whether each interval's volume and both of its prices are known."""
        return np.isfinite(self.spot_per_mwh + self.imbalance_mwh + self.imbalance_per_mwh)

    @property
    def is_regulated(self) -> Bools:
        return np.asarray(self.has_imbalance & (self.imbalance_mwh != 0))

    def during(self, start_s: int, end_s: int) -> "Prices":
        """Return the prices of only the intervals that begin from `start_s` to before `end_s`."""
        kept = slice(*np.searchsorted(self.start_s, [max(start_s, 1 - FOREVER_S), end_s]))
        columns = np.array([getattr(self, name)[kept] for name in COLUMNS])
        return self._from_spans(self.start_s[kept], self.edges_s[1:][kept], columns)

    def shifted(self, seconds: int) -> "Prices":
        """Return the same prices, so many seconds later."""
        return replace(self, edges_s=np.r_[-FOREVER_S, self.edges_s[1:-1] + seconds, FOREVER_S])

    def repeated(self) -> "Prices":
        """Return the prices with their last 24 hours, but no imbalance, repeated for two days."""
        known = np.flatnonzero(np.isfinite(self.import_per_mwh))
        start_s, end_s = self.edges_s[known], self.edges_s[known + 1]
        is_last_day = start_s >= end_s.max(initial=-FOREVER_S) - DAY_S
        later_s = DAY_S * np.arange(1, REPEATED_DAYS + 1)[:, None]
        columns = np.array([getattr(self, name)[known] for name in COLUMNS])
        copies = np.tile(columns[:, is_last_day], REPEATED_DAYS)
        copies[[name.startswith("imbalance") for name in COLUMNS]] = np.nan
        return self._from_spans(
            np.append(start_s, start_s[is_last_day] + later_s),
            np.append(end_s, end_s[is_last_day] + later_s),
            np.hstack([columns, copies]),
        )

    def cautious(self) -> "Prices":
        """Return prices for two more days, by which nothing is moved into a time that has none.

        There, import costs the highest price that is known, and export earns the lowest.
        """
        prices = self._split(self.edges_s[-2:-1] + REPEATED_DAYS * DAY_S)
        paid, earned = prices.import_per_mwh.copy(), prices.earned_per_mwh.copy()
        for values, worst in [(paid, np.nanmax(paid)), (earned, np.nanmin(earned))]:
            np.nan_to_num(values[1:-1], copy=False, nan=float(worst))
        return prices._billed(paid, earned)

    def plus(self, start_s: Ints, end_s: Ints, per_mwh: Floats) -> "Prices":
        """Return the prices with each span's `per_mwh` added to both import and export."""
        prices = self._split(np.r_[start_s, end_s])
        added = per_mwh @ overlap(start_s, end_s, prices.edges_s).sign()
        return prices._billed(prices.import_per_mwh + added, prices.earned_per_mwh + added)

    def _split(self, at_s: Ints) -> "Prices":
        edges_s = np.union1d(self.edges_s, at_s)
        interval = np.searchsorted(self.edges_s, edges_s[:-1], "right") - 1
        return Prices(edges_s, *(getattr(self, name)[interval] for name in COLUMNS))

    def _billed(self, paid: Floats, earned: Floats) -> "Prices":
        bought: dict[str, Any] = {self.import_column: paid}
        return replace(self, export_per_mwh=earned, **bought)

    def mean_import(self, start_s: Ints, end_s: Ints) -> Floats:
        """Return the time-weighted mean price of import in each span, per MWh."""
        return np.asarray(overlap(start_s, end_s, self.edges_s) @ self.import_per_mwh)

    def mean_export(self, start_s: Ints, end_s: Ints) -> Floats:
        """Return the time-weighted mean of what export earns in each span, per MWh."""
        return np.asarray(overlap(start_s, end_s, self.edges_s) @ self.earned_per_mwh)

    def load_mwh(self, schedule: Schedule) -> Floats:
        """Return a schedule's energy in each interval, if each slice draws constant power."""
        return np.asarray(schedule.kwh @ overlap(*schedule.spans_s(), self.edges_s) / 1000)

    def import_cost(self, load_mwh: Floats) -> float:
        """Return the cost of a load, which is NaN if it uses an interval that has no price."""
        is_used = load_mwh != 0
        return float(load_mwh[is_used] @ self.import_per_mwh[is_used])

    def covers(self, offers: OfferBatch, values: Floats) -> Bools:
        """Return whether `values`, one for each interval, are known through each offer's window."""
        return self._first_gap_s(offers, values) >= offers.latest_end_s

    def require(self, offers: OfferBatch, column: str) -> None:
        """Raise `MissingPricesError` unless `column` is known through every offer's window."""
        gap_s = self._first_gap_s(offers, getattr(self, column))
        if (uncovered := np.flatnonzero(gap_s < offers.latest_end_s)).size:
            first = uncovered[0]
            end, gap = format_instant(offers.latest_end_s[first]), format_instant(gap_s[first])
            others = f" {len(uncovered):,} offers lack prices." if len(uncovered) > 1 else ""
            raise MissingPricesError(
                f"Offer {offers.ids[first]!r} may run until {end}, but {column} is missing from "
                f"{gap}. A missing value is not taken as zero: give prices for the whole window, "
                f"or shorten it.{others}"
            )

    def _first_gap_s(self, offers: OfferBatch, values: Floats) -> Ints:
        gaps = np.flatnonzero(np.isnan(values))
        following = gaps[np.searchsorted(self.edges_s[gaps + 1], offers.earliest_s, "right")]
        return np.maximum(self.edges_s[following], offers.earliest_s)


def _spread(values: Floats, start_s: Ints, end_s: Ints) -> Floats:
    """Return a column with each value through its own step, which may be longer than a row's."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) <= MIN_STEADY_ROWS:
        return values
    until_s = pd.Series(start_s[known] + _durations_s(start_s[known]), known)
    holds = end_s <= until_s.reindex(range(len(values)), method="ffill")
    return pd.Series(values).ffill().where(holds).to_numpy()


def _durations_s(start_s: Ints) -> Ints:
    """Return how long each row holds: its market's step, and never more than an hour."""
    gaps = pd.Series(np.diff(start_s))
    in_a_row = gaps.groupby((gaps != gaps.shift()).cumsum()).transform("size")
    steady = gaps.where(in_a_row >= MIN_STEADY_ROWS)
    # Between two steady stretches the finer step holds, so that no missing row is hidden.
    step_s = pd.Series(np.fmin(steady.ffill(), steady.bfill())).fillna(gaps.min())
    durations_s = step_s.clip(upper=gaps).clip(upper=HOUR_S).to_numpy(np.int64)
    return np.append(durations_s, durations_s[-1])
