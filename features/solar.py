"""Solar panels behind the meter, found and sized from net readings.

    generation = the home's output under a clear sky x the clearness of its sky

A home's output comes from its own readings. The clearness comes from the irradiance, or else from
other meters in its GSP Group. The idea of reading a clear day's output off the lowest net load is
from "SunDance: Black-box Behind-the-Meter Solar Disaggregation" (Chen and Irwin, 2017).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from features.arrays import Bools, Floats, Ints, Texts
from features.calendar import CLOCK_SLOTS, DAY, PERIOD_HOURS, PERIODS_PER_HOUR
from features.clock import to_clock, to_periods
from features.lags import clean_kwh
from features.panel import Panel, ReadingFlag
from features.sun import clear_sky_w_m2
from features.weather import IRRADIANCE

SOLAR = "solar"
LEARNING_DAYS, MIN_DAYS, USUAL_DAYS = 60, 14, 14
NOON_HOURS, NIGHT_HOURS = slice(10, 15), [0, 1, 2, 3, 21, 22, 23]
NOON, SMALL_HOURS = slice(10 * PERIODS_PER_HOUR, 15 * PERIODS_PER_HOUR), slice(5 * PERIODS_PER_HOUR)
LATE_EVENING = slice(21 * PERIODS_PER_HOUR, None)
# The share of days on which a home with panels exports at noon, or else draws next to nothing.
MIN_EXPORT_SHARE, MIN_DIP_SHARE = 0.1, 0.35
DIP = 0.1  # of the night's lowest hour
# Failing those, its load at noon must follow the sun this closely, and by this much.
MIN_CORRELATION, MIN_KW = 0.5, 0.5
MIN_KW_EACH = 0.1  # for each home on a shared meter, since lighting follows the sun too
# Quantiles: of the small hours for the base load, and of the days for a clear one.
BASE_LEVEL, CLEAR_LEVEL = 0.1, 0.98
MIN_REFERENCES, MIN_REFERENCE_KWH, MAX_CLEARNESS = 5, 0.05, 1.1
# The quantile over reference meters. It is high for homes, whose use hides some generation.
REFERENCE_LEVELS = {"solar meters": 0.5, "neighbours": 0.9}
_SLOTS = np.arange(CLOCK_SLOTS)
_NEARNESS = np.exp(-np.abs(_SLOTS[:, None] - _SLOTS) * PERIOD_HOURS)


@dataclass(frozen=True)
class SolarHomes:
    """The homes of a panel that have solar panels. Generation is NaN if no sun is known."""

    rows: Ints  # home: its position in the panel
    evidence: Texts  # home: how it was found
    sun: Texts  # home: where the clearness comes from, or None
    peak_kw: Floats  # home: its highest output on a clear day of the season
    kwh: Floats  # home x day x period: generation, which is positive


@dataclass(frozen=True)
class _SunSource:
    """The sun in one place, from one source."""

    source: str
    is_under: Bools  # unit
    clearness: Floats  # day x clock slot, 1 on a clear day and NaN where unknown
    clear: Floats  # clock slot: the strength of a clear day's sun, in any unit

    @property
    def known_share(self) -> float:
        """The share of a clear day's sun for which the last day's clearness is known."""
        return float(np.average(np.isfinite(self.clearness[-1]), weights=self.clear))


def find_solar(
    panel: Panel,
    units: pd.DataFrame,
    observed_w_m2: Floats | None = None,
    is_hidden: Bools | None = None,
) -> SolarHomes:
    """Return the homes with solar panels, judged on the 60 days before the panel's last.

    `units` describes the panel's rows, and `observed_w_m2` is laid out as its weather, whose own
    irradiance is taken for a forecast. No reading is used from the clock slots of the last day
    that `is_hidden` marks, nor from an event day to size a home's panels.
    """
    last = panel.days[-1]
    past = panel.between(last - LEARNING_DAYS * DAY, last - DAY)
    is_home = units["asset_class"].isin(["household", "aggregate"]).to_numpy()
    is_home = is_home & ~units["is_substation"].to_numpy(bool)
    exports, dips, noon_kw = _noon_evidence(past)
    references = {
        "solar meters": (units["asset_class"] == SOLAR).to_numpy() & exports,
        "neighbours": is_home & exports,
    }
    skies = [
        *_irradiance_skies("irradiance", panel, observed_w_m2),
        *_metered_skies(panel, units["gsp_group"], references, is_hidden),
        *_irradiance_skies("forecast", panel, panel.weather.get(IRRADIANCE.name)),
    ]
    # Each home takes the first sky that is known for most of the last day, or else for any of it.
    skies = [
        sky for sky in skies if np.isfinite(_training_days(sky.clearness)).any(1).sum() >= MIN_DAYS
    ]
    skies.sort(key=lambda sky: (sky.known_share < 0.5, sky.known_share == 0))
    sky_of, follows = np.full(len(units), -1), np.zeros(len(units), bool)
    for number, sky in enumerate(skies):
        sky_of[is_under := sky.is_under & (sky_of < 0)] = number
        min_kw = np.fmax(MIN_KW, MIN_KW_EACH * units["homes"].to_numpy(float)[is_under])
        follows[is_under] = _follows_sun(noon_kw[is_under], _training_days(sky.clearness), min_kw)

    rows = np.flatnonzero(is_home & (exports | dips | follows))
    past_kwh = clean_kwh(past.select(rows))
    clear_kwh = np.full((len(rows), CLOCK_SLOTS), np.nan)
    clear_kwh[exports[rows]] = _envelope(past_kwh[exports[rows]], past)[1]
    kwh = np.full((len(rows), len(panel.days), CLOCK_SLOTS), np.nan, np.float32)
    for number in set(sky_of[rows]) - {-1}:
        sky, is_under = skies[number], sky_of[rows] == number
        is_unsized = is_under & ~exports[rows]
        clear_kwh[is_unsized] = _slopes(past_kwh[is_unsized], _training_days(sky.clearness))
        kwh[is_under] = clear_kwh[is_under, None] * _filled(sky)
    evidence = np.select([exports, dips], ["export", "dip"], "follows the sun")
    return SolarHomes(
        rows,
        evidence[rows].astype(object),
        np.array([*(sky.source for sky in skies), None], object)[sky_of[rows]],
        clear_kwh.max(axis=1) / PERIOD_HOURS,
        to_periods(kwh, panel.days, panel.calendar),
    )


def _training_days(by_day: Floats) -> Floats:
    return by_day[-LEARNING_DAYS - 1 : -1]


def _noon_evidence(past: Panel) -> tuple[Bools, Bools, Floats]:
    """Return who often exports at noon, whose load often dips then, and each day's mean kW at noon.

    Both signs compare noon with the same day's night, so that a dead meter shows neither, and nor
    does a generator that runs day and night.
    """
    parts = (past.kwh[:, :, n:CLOCK_SLOTS:PERIODS_PER_HOUR] for n in range(PERIODS_PER_HOUR))
    hourly = np.moveaxis(np.asarray(sum(parts)), 2, 0)
    noon, night = hourly[NOON_HOURS].copy(), hourly[NIGHT_HOURS].min(axis=0)
    noon[:, past.is_event_day] = np.nan
    lowest = noon.min(axis=0)
    days = np.isfinite(lowest + night).sum(axis=1)
    days = np.where(days >= MIN_DAYS, days, np.inf)
    exports = ((lowest < 0) & (lowest < 2 * night)).sum(axis=1) / days >= MIN_EXPORT_SHARE
    dips = ((night > 0) & (lowest < DIP * night)).sum(axis=1) / days >= MIN_DIP_SHARE
    return exports, dips, noon.mean(axis=0)


def _follows_sun(noon_kw: Floats, clearness: Floats, min_kw: Floats) -> Bools:
    """Return which units' day-to-day changes in noon load are opposite to those in clearness."""
    load, sun = np.diff(noon_kw), np.diff(clearness[:, NOON].mean(axis=1))
    is_pair = np.isfinite(load + sun)
    load, sun = np.where(is_pair, load, 0), np.where(is_pair, sun, 0)
    fall, sun_squares = -(load * sun).sum(axis=1), (sun**2).sum(axis=1)
    is_close = fall > MIN_CORRELATION * np.sqrt(sun_squares * (load**2).sum(axis=1))
    return np.asarray(is_close & (fall > min_kw * sun_squares) & (is_pair.sum(1) >= 2 * MIN_DAYS))


def _envelope(past_kwh: Floats, past: Panel) -> tuple[Floats, Floats]:
    """Return each unit's base load, and how far below it the load falls on its best days.

    Both are kWh, as unit x 1 and unit x clock slot. What a battery exports after dark is left out.
    """
    if not len(past_kwh):
        return np.zeros((0, 1)), np.zeros((0, CLOCK_SLOTS))
    night_kwh, evening_kwh = (
        past_kwh[..., slots].reshape(len(past_kwh), -1) for slots in (SMALL_HOURS, LATE_EVENING)
    )
    # Storage heaters can fill every small hour, so the base is never above a usual late evening.
    base_kwh = np.fmin(_quantile(night_kwh, BASE_LEVEL, 1), _quantile(evening_kwh, 0.5, 1))
    below_kwh = base_kwh[:, None] - _quantile(past_kwh, 1 - CLEAR_LEVEL, axis=1)
    ends = [past.days[0], past.days[-1]]
    is_light = to_clock(clear_sky_w_m2(past.calendar, ends)[None], ends, past.calendar)[0] > 0
    return base_kwh[:, None], np.fmax(below_kwh, 0) * is_light.any(axis=0)


def _slopes(past_kwh: Floats, clearness: Floats) -> Floats:
    """Return by how many kWh a clear sky lowers each unit's load, as unit x clock slot."""
    load, sun = np.diff(past_kwh, axis=1), np.diff(clearness, axis=0)
    is_pair = np.isfinite(load + sun)
    fall, squares = (
        gaussian_filter1d(np.where(is_pair, each, 0).sum(axis=1), sigma=1.5)
        for each in (-load * sun, sun**2)
    )
    return np.asarray(np.divide(fall, squares, out=np.zeros_like(fall), where=squares > 0).clip(0))


def _irradiance_skies(source: str, panel: Panel, w_m2: Floats | None) -> Iterator[_SunSource]:
    if w_m2 is None or len(panel.days) <= MIN_DAYS:
        return
    by_clock = to_clock(w_m2, panel.days, panel.calendar).clip(0)
    for row in np.unique(panel.weather_row):
        clear = np.nan_to_num(_quantile(_training_days(by_clock[row]), CLEAR_LEVEL, axis=0))
        clear[clear < 0.02 * clear.max()] = 0
        clearness = by_clock[row] / np.where(clear > 0, clear, np.nan)
        yield _SunSource(source, panel.weather_row == row, clearness, clear)


def _metered_skies(
    panel: Panel, groups: pd.Series, references: dict[str, Bools], is_hidden: Bools | None
) -> Iterator[_SunSource]:
    """Yield each GSP Group's clearness from its solar meters, and then from its exporting homes."""
    last, codes = panel.days[-1], pd.factorize(groups)[0]
    for source, is_reference in references.items():
        found, counts = np.unique(codes[is_reference], return_counts=True)
        for group in found[counts >= MIN_REFERENCES]:
            theirs = panel.select(is_reference & (codes == group))
            past = theirs.between(last - LEARNING_DAYS * DAY, last - DAY)
            base_kwh, clear_kwh = _envelope(clean_kwh(past), past)
            metered_kwh = np.where(theirs.flags == ReadingFlag.METERED, theirs.kwh, np.nan)
            shown_kwh = base_kwh[:, None] - to_clock(metered_kwh, panel.days, panel.calendar)
            if is_hidden is not None and source == "neighbours":
                shown_kwh[:, -1, is_hidden] = np.nan
            shares = shown_kwh / np.where(clear_kwh > MIN_REFERENCE_KWH, clear_kwh, np.nan)[:, None]
            clearness = _quantile(shares, REFERENCE_LEVELS[source], axis=0).clip(0, MAX_CLEARNESS)
            clearness[np.isfinite(shares).sum(axis=0) < MIN_REFERENCES] = np.nan
            yield _SunSource(source, codes == group, clearness, clear_kwh.mean(axis=0))


def _filled(sky: _SunSource) -> Floats:
    """Return the clearness with no gaps.

    A half hour takes that of the day's nearest ones, and a whole day that of the days before.
    """
    is_known = np.isfinite(sky.clearness)
    weights = is_known * sky.clear
    # At dawn a little light can be many times the season's usual, which says nothing of noon.
    known = np.nan_to_num(sky.clearness).clip(max=MAX_CLEARNESS)
    with np.errstate(invalid="ignore"):
        nearby = known * weights @ _NEARNESS / (weights @ _NEARNESS)
    days = pd.DataFrame(np.where(is_known, sky.clearness, nearby))
    usual = days.rolling(USUAL_DAYS, min_periods=1).mean().ffill().bfill()
    return np.asarray(days.fillna(usual).to_numpy() * (sky.clear > 0))


def _quantile(values: Floats, level: float, axis: int) -> Floats:
    """Return the known value nearest to a quantile. It is far faster than `np.nanquantile`."""
    place = np.rint(level * (np.isfinite(values).sum(axis, keepdims=True) - 1).clip(0)).astype(int)
    return np.take_along_axis(np.sort(values, axis), place, axis).squeeze(axis)
