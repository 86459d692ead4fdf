"""A market's intervals, and how slices of any length fall across them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from features.arrays import Bools, Floats, Ints
from market.offers.batch import OfferBatch, Schedule, as_seconds, spread

HOUR, DAY = 3600, 86_400
FOREVER = 2**40
COLUMNS = ["spot_per_mwh", "imbalance_mwh", "imbalance_per_mwh"]
# So many equal gaps in a row are a market's step. Fewer may be rows that are missing.
STEADY_ROWS = 20
REPEATED_DAYS = 2


class MissingPricesError(ValueError):
    """The market data does not cover an offer's window."""


def shown(seconds: int) -> str:
    return f"{np.datetime64(int(seconds), 's')}Z"


def overlap(start: Ints, end: Ints, edges: Ints) -> sparse.csr_array:
    """Span x interval: the share of each span that lies between each two of `edges`."""
    first = np.searchsorted(edges, start, "right") - 1
    span, place = spread(np.searchsorted(edges, end) - first)
    interval = first[span] + place
    seconds = np.minimum(end[span], edges[interval + 1]) - np.maximum(start[span], edges[interval])
    shares = seconds / (end - start)[span]
    return sparse.csr_array((shares, (span, interval)), shape=(len(start), len(edges) - 1))


@dataclass(frozen=True)
class Prices:
    """Intervals that cover all time. Whatever is not known is NaN, never zero."""

    edges: Ints  # seconds since 1970, one more than there are intervals
    spot_per_mwh: Floats
    imbalance_mwh: Floats  # positive when the system is short
    imbalance_per_mwh: Floats

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "Prices":
        """From rows of the `prices` table. The step is found from them, and may change."""
        rows = rows.reindex(columns=["ts", *COLUMNS]).drop_duplicates().sort_values("ts")
        start = as_seconds(rows["ts"])
        if len(start) < 2:
            raise ValueError("There are fewer than two prices, so their step is unknown. Add more.")
        if (twice := start[1:][np.diff(start) == 0]).size:
            raise ValueError(f"There are two different prices for {shown(twice[0])}. Keep one.")
        return cls._between(start, start + _durations(start), rows[COLUMNS].to_numpy(float).T)

    @classmethod
    def _between(cls, start: Ints, end: Ints, columns: Floats) -> "Prices":
        edges = np.unique(np.concatenate([[-FOREVER, FOREVER], start, end]))
        values = np.full((len(COLUMNS), len(edges) - 1), np.nan)
        values[:, np.searchsorted(edges, start)] = columns
        return cls(edges, *values)

    @property
    def hours(self) -> Floats:
        return np.diff(self.edges) / HOUR

    @property
    def has_imbalance(self) -> Bools:
        return np.isfinite(self.spot_per_mwh + self.imbalance_mwh + self.imbalance_per_mwh)

    def during(self, start: int, end: int) -> "Prices":
        """Only the intervals that begin from `start` to before `end`."""
        kept = slice(*np.searchsorted(self.edges[:-1], [max(start, 1 - FOREVER), end]))
        columns = np.array([getattr(self, name)[kept] for name in COLUMNS])
        return self._between(self.edges[:-1][kept], self.edges[1:][kept], columns)

    def moved(self, seconds: int) -> "Prices":
        return replace(
            self, edges=np.concatenate([[-FOREVER], self.edges[1:-1] + seconds, [FOREVER]])
        )

    def repeated(self) -> "Prices":
        """With the last 24 hours of spot prices standing in for the two days that follow."""
        known = np.flatnonzero(np.isfinite(self.spot_per_mwh))
        start, end = self.edges[known], self.edges[known + 1]
        is_last = start >= end.max(initial=-FOREVER) - DAY
        later = DAY * np.arange(1, REPEATED_DAYS + 1)[:, None]
        copies = np.full((len(COLUMNS), REPEATED_DAYS * is_last.sum()), np.nan)
        copies[0] = np.tile(self.spot_per_mwh[known][is_last], REPEATED_DAYS)
        return self._between(
            np.append(start, start[is_last] + later),
            np.append(end, end[is_last] + later),
            np.hstack([[getattr(self, name)[known] for name in COLUMNS], copies]),
        )

    def spot_over(self, start: Ints, end: Ints) -> Floats:
        """The mean price over each span, through which a device draws even power."""
        return np.asarray(overlap(start, end, self.edges) @ self.spot_per_mwh)

    def load_mwh(self, schedule: Schedule) -> Floats:
        return np.asarray(schedule.kwh @ overlap(*schedule.spans(), self.edges) / 1000)

    def spot_cost(self, load_mwh: Floats) -> float:
        is_used = load_mwh != 0
        return float(load_mwh[is_used] @ self.spot_per_mwh[is_used])

    def first_gap(self, offers: OfferBatch, values: Floats) -> Ints:
        """From each offer's earliest start, the first moment with none of `values`."""
        gaps = np.flatnonzero(np.isnan(values))
        following = gaps[np.searchsorted(self.edges[gaps + 1], offers.earliest, "right")]
        return np.maximum(self.edges[following], offers.earliest)

    def covers(self, offers: OfferBatch, values: Floats) -> Bools:
        return self.first_gap(offers, values) >= offers.latest_end

    def require(self, offers: OfferBatch, column: str) -> None:
        gap = self.first_gap(offers, getattr(self, column))
        if (short := np.flatnonzero(gap < offers.latest_end)).size:
            at = short[0]
            others = f" {len(short):,} offers lack prices." if len(short) > 1 else ""
            raise MissingPricesError(
                f"Offer {offers.ids[at]!r} may run until {shown(offers.latest_end[at])}, but "
                f"{column} is missing from {shown(gap[at])}. A missing value is not taken as "
                f"zero: give prices for the whole window, or shorten it.{others}"
            )


def _durations(start: Ints) -> Ints:
    """How long each row holds: its market's step, and never more than an hour."""
    gaps = pd.Series(np.diff(start))
    in_a_row = gaps.groupby((gaps != gaps.shift()).cumsum()).transform("size")
    steady = gaps.where(in_a_row >= STEADY_ROWS)
    # Between two steady stretches the finer step holds, so that no gap is papered over.
    step = np.fmin(steady.ffill(), steady.bfill()).fillna(gaps.min())
    step = np.minimum(step, gaps).clip(upper=HOUR).to_numpy(np.int64)
    return np.append(step, step[-1])
