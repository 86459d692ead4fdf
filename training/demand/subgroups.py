"""Whether the forecasts of some homes or days are biased, or their band too narrow."""

import math
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from features.arrays import Floats, Texts
from training.demand.bands import half_widths, held_pct

# Named by their months, which holds south of the equator too.
SEASONS = ("Dec-Feb", "Mar-May", "Jun-Aug", "Sep-Nov")
# A subgroup is off only if it is surely beyond one of these.
MAX_BIAS_PCT, MIN_COVERAGE_PCT = 2, 85
# The chance that a report flags any subgroup that is within them.
FALSE_ALARM = 0.05
MIN_DAYS = 14
# A few weeks understate how long errors last, so one day's are taken to last at least this well.
MIN_AUTOCORRELATION, MAX_AUTOCORRELATION = 0.3, 0.9
COLUMNS = ["days", "bias_pct", "bias_margin_pct", "coverage_pct", "coverage_margin_pct", "is_off"]


@dataclass(frozen=True)
class ScoredDays:
    """A subgroup's days in order. One that was not scored has no use, and a NaN `held_pct`."""

    excess_kwh: Floats  # forecast less reading
    use_kwh: Floats  # with export counted as use
    held_pct: Floats  # of its half hours, inside the 90% band


def seasons_of(days: list[date]) -> Texts:
    """Return the season of each day, as one of `SEASONS`."""
    return np.array([SEASONS[day.month % 12 // 3] for day in days], object)


def replayed_held_pct(errors_kwh: Floats, meters: Floats, delay_days: int) -> Floats:
    """Return each day's coverage by the band that the subgroup's earlier errors would have given.

    The arguments are sums as day x half hour. Under half of the usual meters are not scored.
    """
    usual = np.median(meters[meters > 0]) if meters.any() else 1
    errors_kwh = errors_kwh / np.where(meters >= usual / 2, meters, np.nan)
    return held_pct(errors_kwh, half_widths(errors_kwh, delay_days))


def judge(subgroups: list[ScoredDays]) -> pd.DataFrame:
    """Return `COLUMNS` for each subgroup. A margin is how far chance could have moved the figure.

    Half hours of a day err together, so a day is one observation. The chance of a false alarm is
    shared among the subgroups and their three limits (Bonferroni).
    """
    tail, rows = FALSE_ALARM / (3 * max(len(subgroups), 1)), []
    for days in subgroups:
        is_scored = days.use_kwh > 0
        bias, bias_margin = _ratio(100 * days.excess_kwh[is_scored], days.use_kwh[is_scored], tail)
        held = days.held_pct[np.isfinite(days.held_pct)]
        coverage, coverage_margin = _ratio(held, np.ones(len(held)), tail)
        is_biased = abs(bias) - bias_margin > MAX_BIAS_PCT
        is_off = is_biased or coverage + coverage_margin < MIN_COVERAGE_PCT
        rows.append((is_scored.sum(), bias, bias_margin, coverage, coverage_margin, is_off))
    return pd.DataFrame(rows, columns=COLUMNS).astype({"is_off": bool})


def _ratio(values: Floats, sizes: Floats, tail: float) -> tuple[float, float]:
    """Return the ratio of the sums, and its margin by Student's t, which is NaN for too few days.

    With an autocorrelation r from one day to the next, n days are worth n (1 - r) / (1 + r).
    """
    ratio = float(values.sum() / sizes.sum()) if len(values) else math.nan
    if len(values) < MIN_DAYS:
        return ratio, math.nan
    departures = (values - ratio * sizes) / sizes.mean()
    r = departures[1:] @ departures[:-1] / (departures @ departures or 1)
    r = np.clip(r, MIN_AUTOCORRELATION, MAX_AUTOCORRELATION)
    days = max(len(values) * (1 - r) / (1 + r), 2)
    return ratio, float(stdtrit(days - 1, 1 - tail) * departures.std(ddof=1) / np.sqrt(days))
