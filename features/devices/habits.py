"""Features of a device's habits, for a model that is pooled over devices.

Each function gives named arrays that broadcast to device x asked day x period. A day's features
use only the days that were known for it. Names that start with `log_` also enter linear models.
"""

import numpy as np

from features.arrays import Bools, Floats, Ints
from features.devices.cycles import EV, WET_APPLIANCES
from features.devices.outages import home_totals
from features.devices.usage import LOOKBACK_DAYS, DeviceUsage

Features = dict[str, Floats]
LONG, MEDIUM, SHORT = 90, 21, 5  # half-lives, in days
MAX_IDLE_DAYS = 28
IDLE_BANDS = (1, 2, 3, 5, 8)


def habits(usage: DeviceUsage, days: Ints) -> Features:
    """How often each period was used: lately, in the long run, and on days like the asked one."""
    past = np.arange(usage.days)
    is_same_type = usage.is_working(days)[:, None] == usage.is_working(past)
    is_same_weekday = usage.weekday(days)[:, None] == usage.weekday(past)
    near, wide = _blur(usage, 0.7), _blur(usage, 2.0)
    flat = 0.3 * np.diff(usage.edges) / 24

    def rate(weights: Floats, blur: Floats | None, prior: Floats, prior_days: float) -> Floats:
        starts = weights @ usage.starts
        watched = (usage.is_watched @ weights.T)[:, :, None]
        blurred = starts if blur is None else starts @ blur
        return np.asarray((blurred + prior_days * prior) / (watched + prior_days), np.float32)

    long, medium, short = (_decay(usage, days, life) for life in (LONG, MEDIUM, SHORT))
    broad = rate(long, wide, flat, 3)
    usual = rate(long, near, broad, 8)
    of_type = rate(long * is_same_type, near, usual, 12)
    rates = {
        "broad": broad,
        "exact": rate(long, None, usual, 25),
        "type": of_type,
        "type_exact": rate(long * is_same_type, None, of_type, 25),
        "weekday": rate(long * is_same_weekday, near, of_type, 10),
        "weekday_broad": rate(long * is_same_weekday, wide, broad, 5),
        "medium": rate(medium, near, usual, 12),
        "medium_type": rate(medium * is_same_type, near, of_type, 12),
        "short": rate(short, near, usual, 8),
    }
    daily = usual.sum(axis=2, keepdims=True)
    features = {"log_usual": np.log(usual), "log_daily": np.log(daily)}
    features |= {f"log_{name}": np.log(values / usual) for name, values in rates.items()}
    for name in ("type", "weekday_broad", "medium", "short"):
        features[f"log_daily_{name}"] = np.log(rates[name].sum(axis=2, keepdims=True) / daily)
    housemates = home_totals(of_type, usage.home) - of_type + 0.1 * flat
    features["log_housemates"] = np.log(housemates / housemates.sum(axis=2, keepdims=True) / flat)
    features["share_of_day"] = usual / daily
    features["share_before"] = usual.cumsum(axis=2) / daily
    features["watched_days"] = (usage.is_watched @ long.T)[:, :, None]
    return features


def rhythm(usage: DeviceUsage, days: Ints) -> Features:
    """How long the device and its home have been idle, and what followed such a wait before."""
    past = np.arange(usage.days)
    long = _decay(usage, days, LONG)
    idle = np.fmin(usage.idle_days(days), MAX_IDLE_DAYS)
    band = np.digitize(idle, IDLE_BANDS)
    past_band = np.digitize(usage.idle_days(past), IDLE_BANDS)
    usual = (usage.is_used @ long.T + 1) / (usage.is_watched @ long.T + 3)
    after_such = np.zeros_like(usual)
    for number in range(len(IDLE_BANDS) + 1):
        is_like = (past_band == number) & usage.is_watched
        rate = ((is_like & usage.is_used) @ long.T + 6 * usual) / (is_like @ long.T + 6)
        after_such = np.where(band == number, rate, after_such)

    home_idle = np.full((usage.home.max() + 1, len(days)), np.inf)
    np.minimum.at(home_idle, usage.home, idle)
    home_idle = home_idle[usage.home]
    home_rate = home_totals(usual, usage.home)
    last = np.clip(days - usage.lag_days, 0, usage.days - 1)
    starts = usage.starts[:, last].sum(axis=2)
    features = {
        "idle_days": idle,
        "log_after_such_a_wait": np.log(after_such / usual),
        "log_missed_runs": np.log1p(idle * usual),
        "log_home_missed_runs": np.log1p(home_idle * home_rate),
        "log_home_overdue": np.log1p(np.maximum(home_idle * home_rate - 2, 0)),
        "home_idle_days": home_idle,
        "last_day_starts": starts,
        "last_day_housemate_starts": home_totals(starts, usage.home) - starts,
        "was_watched": usage.is_watched[:, last],
    }
    return {name: values[:, :, None] for name, values in features.items()}


def last_run(usage: DeviceUsage, days: Ints) -> Features:
    """When the latest run began and ended, and its size beside the device's usual."""
    row, known_until = usage.latest_runs(days), usage.known_until_hour(days)
    start, end = usage.run_values("start_hour", row), usage.run_values("end_hour", row)
    is_over = end <= known_until
    kwh = np.where(is_over, usage.run_values("kwh", row), np.nan)
    hour = 24 * days[:, None] + (usage.edges[:-1] + usage.edges[1:]) / 2
    since_start = np.fmin(hour - start[:, :, None], 24 * MAX_IDLE_DAYS)
    return {
        "hours_since_start": since_start,
        "log_just_started": np.log(np.minimum(since_start / 24, 1)),
        "hours_off_last_start": np.abs((since_start + 12) % 24 - 12),
        "hours_since_end": hour - np.where(is_over, end, np.nan)[:, :, None],
        "is_running": (~is_over & (row >= 0))[:, :, None],
        "last_start_hour": start[:, :, None] % 24,
        "last_kwh": kwh[:, :, None],
    }


def calendar(usage: DeviceUsage, days: Ints) -> Features:
    """The period, the day and the kind of device."""
    kind = usage.devices["asset_class"].map(
        {name: n for n, name in enumerate((EV, *WET_APPLIANCES))}
    )
    return {
        "hour": usage.edges[:-1].astype(float),
        "weekday": usage.weekday(days)[:, None].astype(float),
        "is_working": usage.is_working(days)[:, None].astype(float),
        "is_working_next": usage.is_working(days + 1)[:, None].astype(float),
        "kind": kind.to_numpy(float)[:, None, None],
    }


def _decay(usage: DeviceUsage, days: Ints, half_life: float) -> Floats:
    """Asked day x past day. Days that were not yet known weigh nothing."""
    age = days[:, None] - usage.lag_days - np.arange(usage.days)
    is_known: Bools = (age >= 0) & (age < LOOKBACK_DAYS)
    return np.where(is_known, 0.5 ** (np.abs(age) / half_life), 0).astype(np.float32)


def _blur(usage: DeviceUsage, hours: float) -> Floats:
    """Period x period: shares each start with the periods near it, around the clock."""
    middle = (usage.edges[:-1] + usage.edges[1:]) / 2
    apart = (middle[:, None] - middle + 12) % 24 - 12
    kernel = np.exp(-0.5 * (apart / hours) ** 2)
    return np.asarray(kernel / kernel.sum(axis=1, keepdims=True), np.float32)
