"""What can be bid for a window, and the most that can be had in each half hour."""

import numpy as np
import pandas as pd

from features.calendar import HALF_HOUR, HOUR, PERIODS_PER_HOUR
from pipelines.forecast.what_if import RefusedError, WhatIf
from training.flexibility.ranges import EventRequest

LIMIT_COLUMNS = ["location", "direction", "ts", "price_per_kwh", "expected_kw", "firm_kw"]


def bid_rows(
    what_if: WhatIf, event: EventRequest, places: list[str], confidence: float, *, together: bool
) -> pd.DataFrame:
    """Return a row for each place and half hour, or for each half hour of the places `together`.

    `firm_kwh` holds for its half hour alone; `event_firm_kwh` for the window's energy; and
    `event_firm_kw` for every half hour at once. None is a sum of others, and none is below zero.
    """
    forecast = what_if.forecast_request(event, places)
    starts = what_if.starts[what_if.periods(event)]
    members = {place: what_if.members(place) for place in places}
    if together and len(places) > 1:
        if not set(places) <= set(what_if.groups):
            raise RefusedError("location", "Only GSP Groups can bid together: others may overlap.")
        members = {"+".join(members): np.concatenate(list(members.values()))}
    frames = []
    for place, rows in members.items():
        bid = what_if.firm_volume(forecast, event, rows, confidence)
        firm_kwh = np.maximum(bid.half_hours_kwh, 0)
        columns = {
            "location": place,
            "ts": starts,
            "direction": event.direction,
            "confidence": confidence,
            "firm_kwh": firm_kwh,
            "firm_kw": PERIODS_PER_HOUR * firm_kwh,
            "expected_kwh": bid.expected_kwh,
            "event_firm_kwh": max(bid.energy_kwh, 0),
            "event_firm_kw": max(bid.power_kw, 0),
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def limit_rows(what_if: WhatIf, places: list[str], confidence: float) -> pd.DataFrame:
    """Return `LIMIT_COLUMNS`: the most that each place can deliver in each half hour.

    Each half hour is taken as the start of the shortest past event, at the highest past price.
    Those that no past event covered are left out.
    """
    rows, ranges = [], what_if.fit.ranges
    for direction in ranges.learned_directions:
        spans = ranges.directions[direction].spans
        duration = spans["duration_hours"].low * HOUR
        price = spans["price_per_kwh"].high if "price_per_kwh" in spans else None
        for start in what_if.starts:
            event = EventRequest(direction, start, start + duration, price)
            if not places or ranges.violation(event):
                continue
            forecast = what_if.forecast_request(event, places)
            first = EventRequest(direction, start, start + HALF_HOUR)
            for place in places:
                bid = what_if.firm_volume(forecast, first, what_if.members(place), confidence)
                expected_kw = PERIODS_PER_HOUR * bid.expected_kwh[0]
                rows.append((place, direction, start, price, expected_kw, max(bid.power_kw, 0)))
    return pd.DataFrame(rows, columns=LIMIT_COLUMNS)
