"""What can be bid for a window, and the most that can be had in each half hour."""

from datetime import timedelta

import numpy as np
import pandas as pd

from features.calendar import HALF_HOUR
from pipelines.forecast.what_if import EventRequest, RefusedError, WhatIf
from training.flexibility.firm import PERIODS_PER_HOUR

LIMIT_COLUMNS = ["location", "direction", "ts", "price_per_kwh", "expected_kw", "firm_kw"]


def bid_rows(
    what_if: WhatIf, event: EventRequest, places: list[str], confidence: float, *, together: bool
) -> pd.DataFrame:
    """A row for each place and half hour, or for each half hour of all the places `together`.

    `firm_kwh` holds for its half hour alone; `event_firm_kwh` for the window's energy; and
    `event_firm_kw` for every half hour at once. None is a sum of others, and none is below zero.
    """
    odds, starts = what_if.asking(event, places), what_if.starts[what_if.window(event)]
    members = {place: what_if.members(place) for place in places}
    if together and len(places) > 1:
        if not set(places) <= set(what_if.groups):
            raise RefusedError("location", "Only GSP Groups can bid together: others may overlap.")
        members = {"+".join(members): np.concatenate(list(members.values()))}
    frames = []
    for place, rows in members.items():
        bid = what_if.firm(odds, event, rows, confidence)
        frames.append(
            pd.DataFrame(
                {
                    "location": place,
                    "ts": starts,
                    "direction": event.direction,
                    "confidence": confidence,
                    "firm_kwh": np.maximum(bid.half_hours_kwh, 0),
                    "firm_kw": PERIODS_PER_HOUR * np.maximum(bid.half_hours_kwh, 0),
                    "expected_kwh": bid.expected_kwh,
                    "event_firm_kwh": max(bid.energy_kwh, 0),
                    "event_firm_kw": max(bid.power_kw, 0),
                }
            )
        )
    return pd.concat(frames, ignore_index=True)


def limit_rows(what_if: WhatIf, places: list[str], confidence: float) -> pd.DataFrame:
    """Each half hour as the start of the shortest event, at the highest price, that is known.

    Half hours that no past event covered are left out.
    """
    rows, ranges = [], what_if.fit.ranges
    for direction in ranges.learned_directions:
        spans = ranges.directions[direction].spans
        length = timedelta(hours=spans["duration_hours"].low)
        price = spans["price_per_kwh"].high if "price_per_kwh" in spans else None
        for start in what_if.starts:
            event = EventRequest(direction, start, start + length, price)
            if not places or ranges.refusal(**vars(event)):
                continue
            odds, first = (
                what_if.asking(event, places),
                EventRequest(direction, start, start + HALF_HOUR),
            )
            for place in places:
                bid = what_if.firm(odds, first, what_if.members(place), confidence)
                expected_kw = PERIODS_PER_HOUR * bid.expected_kwh[0]
                rows.append((place, direction, start, price, expected_kw, max(bid.power_kw, 0)))
    return pd.DataFrame(rows, columns=LIMIT_COLUMNS)
