"""Substations, three in four of them monitored. Their customers are not the portfolio's homes."""

import numpy as np
import pandas as pd

from features.calendar import PERIODS_PER_HOUR
from simulator.demand import HEATING_BELOW_C, heat_pump_kwh, household_kwh, solar_kwh
from simulator.devices import make_devices
from simulator.homes import make_homes
from simulator.timeline import RandomStreams, Timeline, bump
from simulator.weather import SimulatedWeather

STOCK_HOMES = 400
STOCK_CHUNK = 1_000_000  # a stream that no chunk of the portfolio uses
RATINGS_KW = np.array([25, 50, 100, 200, 315, 500, 800, 1000])


def make_substations(
    count: int, timeline: Timeline, weather: SimulatedWeather, seed: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the `substations` table, and the readings of the monitored ones."""
    rng = RandomStreams(seed, STOCK_CHUNK)
    stock = make_homes(range(STOCK_HOMES), ["_A"], rng)
    home_kwh = household_kwh(stock, timeline, weather, rng)
    home_kwh += heat_pump_kwh(stock, timeline, weather, rng) - solar_kwh(stock, weather, rng)
    home_kwh += make_devices(stock, timeline, rng)[-1]

    customers = np.exp(rng("customers").uniform(np.log(20), np.log(300), count)).astype(int)
    businesses = (customers * rng("businesses").beta(0.7, 14, count)).astype(int)
    homes = customers - businesses
    with_heaters = (homes * rng("storage heaters").beta(0.7, 9, count)).astype(int)
    is_fed = rng("fed").random((count, STOCK_HOMES)).argsort(axis=1) < homes[:, None]
    heating_degrees = np.clip(HEATING_BELOW_C - weather.temp_c[:, 0], 0, None)
    heater_kwh = (0.1 + 0.09 * heating_degrees) * bump(timeline.clock_hour, 2.5, 2)
    is_open = timeline.is_working[timeline.day_number]
    business_kwh = 0.3 + 1.1 * is_open * bump(timeline.clock_hour, 12.5, 3.5)
    kwh = home_kwh @ is_fed.T + np.outer(heater_kwh, with_heaters)
    business_size = rng("business size").lognormal(0, 0.3, count)
    kwh += np.outer(business_kwh, businesses * business_size)
    kwh = kwh[: timeline.through(0)]

    # A maximum demand indicator records an instant's peak, which is above any half hour's mean.
    mdi_kw = PERIODS_PER_HOUR * kwh.max(axis=0) * rng("indicator").uniform(1, 1.3, count)
    ids = np.array([f"substation-{number:03d}" for number in range(count)])
    table = pd.DataFrame(
        {
            "substation_id": ids,
            "customers": customers,
            "generators": is_fed @ stock["has_solar"].to_numpy(int),
            "profile_class_1": homes - with_heaters,
            "profile_class_2": with_heaters,
            "businesses": businesses,
            "mdi_kw": mdi_kw.round(1),
            "rating_kw": RATINGS_KW[np.searchsorted(RATINGS_KW[:-1], mdi_kw)],
        }
    )
    is_monitored = np.arange(count) % 4 != 3
    readings = pd.DataFrame(kwh.round(3), timeline.ts[: len(kwh)], ids).loc[:, is_monitored]
    readings = readings.rename_axis("ts").reset_index()
    return table, readings.melt("ts", var_name="unit_id", value_name="kwh")
