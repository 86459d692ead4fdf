"""Wholesale prices that rise in the evening and the cold, and fall in the sun."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from simulator.random_streams import RandomStreams
from simulator.timeline import Timeline, bump
from simulator.weather import SimulatedWeather


def prices_table(weather: SimulatedWeather, timeline: Timeline, rng: RandomStreams) -> pd.DataFrame:
    """Return spot prices to two days after the last day, and imbalances to the last day."""
    hour = timeline.clock_hour
    shocks = rng("prices").normal(size=(len(hour), 2))
    spot_per_mwh = (
        85
        + 55 * bump(hour, 18, 1.5)
        + 20 * bump(hour, 8, 1.5)
        - 25 * bump(hour, 3.5, 2)
        - 1.5 * weather.temp_c.mean(axis=1)
        - 70 * weather.sun.mean(axis=1)
        + lfilter([3], [1, -0.98], shocks[:, 0])
    )
    imbalance_mwh = lfilter([150], [1, -0.8], shocks[:, 1])
    imbalance_mwh[timeline.through(0) :] = np.nan
    prices = pd.DataFrame(
        {
            "spot_per_mwh": spot_per_mwh,
            "imbalance_mwh": imbalance_mwh,
            "imbalance_per_mwh": spot_per_mwh + 0.08 * imbalance_mwh,
        }
    ).round(2)
    prices.insert(0, "ts", timeline.ts)
    return prices.iloc[: timeline.through(2)]
