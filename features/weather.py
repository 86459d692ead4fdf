"""The weather variables that have a known unit and range, and are pulled from Open-Meteo.

Any other column of numbers is a variable too, under its own name, if that has a `WEATHER_WORD`.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class WeatherVariable:
    """A column of the `weather` table. A value outside `low` to `high` is quarantined."""

    name: str  # it ends in the unit
    low: float
    high: float
    headers: str  # what files call it, the best first, with commas between and no unit
    open_meteo: str | None = None  # its hourly variable there, if that has the same unit


TEMPERATURE = WeatherVariable(
    "temp_c",
    low=-70,
    high=60,
    headers="""temp, temperature, temperature 2m, air temperature, external air temperature,
        outdoor temperature, outside temperature""",
    open_meteo="temperature_2m",
)
IRRADIANCE = WeatherVariable(
    "ghi_w_m2",
    low=-50,  # instruments read a little below zero at night
    high=2000,
    headers="""ghi, global horizontal irradiance, global horizontal radiation,
        shortwave radiation instant, shortwave radiation, global radiation, global irradiance,
        solar irradiance, solar radiation, irradiance, radiation, allsky sfc sw dwn""",
    open_meteo="shortwave_radiation_instant",
)
CLOUD = WeatherVariable(
    "cloud_pct",
    low=0,
    high=100,
    headers="""cloud, cloud cover, total cloud cover, cloud cover total, clouds, clouds all,
        cloudiness, cloud amount, cloud amt""",
    open_meteo="cloud_cover",
)
WIND = WeatherVariable(
    "wind_m_s",
    low=0,
    high=150,
    headers="wind, wind speed, wind speed 10m, mean wind speed, wind spd, wspd, ws 10m",
    open_meteo="wind_speed_10m",
)

WEATHER_VARIABLES = [TEMPERATURE, IRRADIANCE, CLOUD, WIND]

# The starts of words. A station's number or a row's would otherwise be learned from.
SUN_WORD = re.compile(r"(^|_)(ghi|dni|dhi|gti|sun|solar|uv|cloud|allsky|clrsky)|radia")
WEATHER_WORD = re.compile(
    rf"{SUN_WORD.pattern}|temp|humid|pressure|(^|_)(weather|rain|precip|prcp|shower|snow|dew|wind"
    r"|gust|rh|feels|wet_?bulb|vis|fog|frost|soil|vapo|evapo|heat_?index)"
)


def variable_names(found: Iterable[str]) -> list[str]:
    """Return the names of `WEATHER_VARIABLES`, and then those of the others that were found."""
    return list(dict.fromkeys([*(each.name for each in WEATHER_VARIABLES), *sorted(found)]))
