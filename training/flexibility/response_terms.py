"""The terms through which an event moves demand, after section 6.9 of the CrowdFlex paper.

Each is in kWh, positive the way that was asked, and in proportion to the share of homes taking
part. So a coefficient is a share of demand, and means the same in a group of any size.
"""

import numpy as np
import pandas as pd

from features.arrays import Floats
from training.flexibility.ranges import Span, TrainedRanges

SIGNS = {"turn_down": -1.0, "turn_up": 1.0}
MAIN_TERMS = {direction: f"{direction}.during" for direction in SIGNS}
# By clock slot. The half hour's own window is used, since a long event passes through several.
WINDOWS = {"overnight": (0, 12), "morning": (12, 24), "afternoon": (24, 34), "evening": (34, 48)}
MILD_C = 10.0


def response_terms(steps: pd.DataFrame, ranges: TrainedRanges) -> pd.DataFrame:
    """A row for each of `event_steps` and a column for each `direction.term`.

    The steps also carry `load_kwh` (the half hour's baseline import), `size_kwh` (the day's mean
    absolute baseline), `temp_c` and `is_working`.
    """
    columns = {}
    for direction, sign in SIGNS.items():
        weight = sign * steps["share"] * (steps["direction"] == direction)
        for name, term_kwh in _terms(steps, ranges.directions[direction].spans).items():
            columns[f"{direction}.{name}"] = weight * term_kwh
    return pd.DataFrame(columns, dtype=float)


def is_price_term(name: str) -> bool:
    """Whether the term is price's effect inside the event, whose coefficient cannot be negative."""
    return name.partition(".")[2].startswith("price_")


def _terms(steps: pd.DataFrame, spans: dict[str, Span]) -> dict[str, pd.Series]:
    # Some response follows what is being used at the time, and some is the same at any hour.
    # With solar the first can be nil, so most terms rest on the mean of the two.
    reach_kwh = (steps["load_kwh"] + steps["size_kwh"]) / 2
    during_kwh = steps["overlap"] * reach_kwh
    shape_kwh = steps["overlap"] * (steps["load_kwh"] - steps["size_kwh"]) / 2
    price, notice, duration = (
        _place(steps[name], spans.get(name))
        for name in ("price_per_kwh", "notice_hours", "duration_hours")
    )
    before, after = steps["steps_before"], steps["steps_after"]
    rebound_kwh = steps["size_kwh"] * (after > 0) * np.exp((1 - after) / 4)
    return {
        "during": during_kwh,
        "shape": shape_kwh,
        **{
            name: during_kwh * steps["slot"].between(*slots, inclusive="left")
            for name, slots in WINDOWS.items()
        },
        "price_below": during_kwh * np.minimum(price, 0),
        "price_above": during_kwh * np.maximum(price, 0),
        "price_on_load": steps["overlap"] * steps["load_kwh"] * price,
        "notice": during_kwh * notice,
        "duration": during_kwh * duration,
        "position": during_kwh * (steps["hours_in"] / steps["duration_hours"] - 0.5),
        "onset": during_kwh * np.exp(-steps["hours_in"]),
        "cold": during_kwh * ((MILD_C - steps["temp_c"].fillna(MILD_C)) / 20).clip(-1, 1),
        "day_off": during_kwh * ~steps["is_working"],
        "just_before": reach_kwh * before.between(1, 2),
        "before": reach_kwh * (before > 0),
        "just_after": reach_kwh * after.between(1, 2),
        "soon_after": reach_kwh * after.between(1, 4),
        "after": reach_kwh * after.between(1, 8),
        "rebound": rebound_kwh,
        "rebound_by_price": rebound_kwh * price,
        "rebound_by_duration": rebound_kwh * duration,
    }


def _place(values: pd.Series, span: Span | None) -> Floats:
    """The distance from the typical value, in widths of the trained range and held within it.

    It is on a root scale, since the first pence and hours count for most. Unknown is typical.
    """
    if span is None or span.is_fixed:
        return np.zeros(len(values))
    held = values.fillna(span.typical).clip(span.low, span.high).to_numpy(float)
    value, low, typical, high = (
        np.sign(x) * np.sqrt(np.abs(x)) for x in (held, span.low, span.typical, span.high)
    )
    return np.asarray((value - typical) / (high - low))
