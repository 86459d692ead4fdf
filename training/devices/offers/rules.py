"""The operator's choices, and what each device's owner has stated."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from features.arrays import Floats


@dataclass(frozen=True)
class OfferRules:
    appliance_wait_hours: int = 3
    longest_window_hours: int = 20
    deadline_share: float = 0.8
    min_probability: float = 0.05
    min_charge_pct: float = 70
    least_charger_kw: float = 3.6


def ready_by_hour(devices: pd.DataFrame) -> Floats:
    """The stated deadline on the wall clock, rounded down to the half hour. NaN if unreadable."""
    parts = devices["ready_by"].astype("str").str.extract(r"^\s*(\d\d?):([0-5]\d)(?::00)?\s*$")
    hour = parts[0].astype(float) + parts[1].astype(float) / 60
    return np.asarray(np.floor(2 * hour.where(hour <= 24)) / 2 % 24)
