"""The features of table 6.1 in Neupane, "Predictive Data Analytics for Energy Demand Flexibility".

The table's "last 24 states" run up to the hour that is predicted, which a day-ahead forecast
cannot see. Here they are those of the last known day.
"""

import numpy as np

from features.arrays import Ints
from features.devices.habits import Features
from features.devices.usage import DeviceUsage

WEEK = 7


def neupane_features(usage: DeviceUsage, days: Ints) -> Features:
    """Binary features, and the products of the period with the weekend and with the last day."""
    periods = np.eye(len(usage.edges) - 1, dtype=bool)
    is_weekend = usage.weekday(days)[:, None] >= 5
    season = np.array([usage.date(day).month % 12 // 3 for day in days])[:, None]
    waited = np.fmin(usage.idle_days(days), WEEK - 1)[:, :, None]

    def before(ago: int) -> np.ndarray:
        day = days - usage.lag_days - ago
        return (
            np.asarray(usage.starts[:, np.clip(day, 0, usage.days - 1)] > 0) & (day >= 0)[:, None]
        )

    last = before(0)
    features = {"is_weekend": is_weekend, "same_period_last_day": last}
    for number, is_period in enumerate(periods):
        features[f"period_{number}"] = is_period
        features[f"weekend_period_{number}"] = is_period & is_weekend
        features[f"last_day_period_{number}"] = last[:, :, [number]]
    for number in range(WEEK):
        features[f"weekday_{number}"] = usage.weekday(days)[:, None] == number
        features[f"waited_{number}"] = waited == number
        if usage.resolution == "daily":
            features[f"used_{number}_days_before"] = before(number)
    features |= {f"season_{number}": season == number for number in range(4)}
    return {name: values.astype(np.float32) for name, values in features.items()}
