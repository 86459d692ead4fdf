"""The largest volume that each place can deliver in each half hour."""

import numpy as np
import pandas as pd

from features.calendar import HOUR, PERIODS_PER_HOUR
from features.event_terms import SIGNS
from pipelines.forecast.what_if import WhatIf
from training.flexibility.ranges import EventRequest

LIMIT_COLUMNS = ["location", "direction", "ts", "price_per_kwh", "expected_kw", "firm_kw"]


def limit_rows(what_if: WhatIf, places: list[str], confidence: float) -> pd.DataFrame:
    """Return `LIMIT_COLUMNS`: the most that each place can deliver in each half hour.

    Each half hour is taken as the start of the shortest past event, at the highest past price.
    """
    rows, ranges = [], what_if.fit.ranges
    for direction in ranges.learned_directions:
        spans = ranges.directions[direction].spans
        duration = spans["duration_hours"].low * HOUR
        price = spans["price_per_kwh"].high if "price_per_kwh" in spans else None
        for period, start in enumerate(what_if.starts):
            event = EventRequest(direction, start, start + duration, price)
            if not places or ranges.violation(event):
                continue
            forecast = what_if.forecast_request(event, places)
            first = np.array([period])
            for place in places:
                members = what_if.members(place)
                demand_kwh = forecast.total(members, 0, first).paths_kwh()
                kwh = SIGNS[direction] * (demand_kwh - what_if.baseline_kwh[members, first].sum())
                bid = what_if.firm_volume(kwh, direction, confidence)
                expected_kw = PERIODS_PER_HOUR * bid.expected_kwh[0]
                rows.append((place, direction, start, price, expected_kw, max(bid.power_kw, 0)))
    return pd.DataFrame(rows, columns=LIMIT_COLUMNS)
