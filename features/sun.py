"""The sun on a clear day, from pvlib."""

import re
from collections.abc import Sequence
from datetime import date, datetime
from functools import cache, lru_cache
from importlib.resources import files
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.calendar import HALF_HOUR, HOUR, MAX_PERIODS, Calendar


def clear_sky_w_m2(calendar: Calendar, days: Sequence[date]) -> Floats:
    """Return the global horizontal irradiance under a clear sky, as day x period, in float32.

    It is Haurwitz's model at the middle of each period, at `place_of` the calendar. Periods that a
    day lacks are NaN.
    """
    return _clear_sky(calendar, tuple(days)).copy()


@lru_cache(maxsize=16)  # every shard asks for the same days, several times
def _clear_sky(calendar: Calendar, days: tuple[date, ...]) -> Floats:
    import pvlib  # slow to import, and most commands never need it

    midnights = pd.DatetimeIndex([calendar.at(day) for day in days])
    periods = np.arange(MAX_PERIODS)
    into_day = (periods + 0.5) * np.timedelta64(HALF_HOUR)
    middles: pd.DatetimeIndex = midnights.repeat(MAX_PERIODS) + np.tile(into_day, len(days))
    zenith = pvlib.solarposition.ephemeris(middles, *place_of(calendar))["apparent_zenith"]
    ghi = pvlib.clearsky.haurwitz(zenith)["ghi"].to_numpy(np.float32).reshape(-1, MAX_PERIODS)
    is_period = periods < np.array([calendar.periods(day) for day in days])[:, None]
    return np.where(is_period, ghi, np.nan)


@cache
def place_of(calendar: Calendar) -> tuple[float, float]:
    """Return the degrees north and east of the city that names the calendar's time zone.

    A zone that names no city, such as UTC, takes the country's city whose clock is nearest to it.
    """
    lines = files("tzdata").joinpath("zoneinfo/zone.tab").read_text("utf-8").splitlines()
    cities = [line.split("\t")[:3] for line in lines if not line.startswith("#")]
    country = calendar.country.partition("-")[0].replace("UK", "GB")
    cities = [city for city in cities if city[2] == calendar.timezone] or cities

    def mismatch(city: list[str]) -> tuple[bool, float]:
        code, _, zone = city
        return code != country, abs(_offset_hours(zone) - _offset_hours(calendar.timezone))

    # The table writes 51 degrees and 30 minutes north, 0 and 7 west, as +5130-0007.
    north, east = (
        float(f"{sign}1") * (int(degrees) + int(minutes) / 60)
        for sign, degrees, minutes in re.findall(
            r"([+-])(\d{2,3}?)(\d\d)(?:\d\d)?(?!\d)", min(cities, key=mismatch)[1]
        )
    )
    return north, east


def _offset_hours(zone: str) -> float:
    return (datetime(2020, 1, 1, tzinfo=ZoneInfo(zone)).utcoffset() or 0 * HOUR) / HOUR
