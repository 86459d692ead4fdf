"""The terms through which an event moves demand, after section 6.9 of the CrowdFlex paper.

Each is in kWh, positive the way that was asked, and in proportion to the share of homes taking
part. So a coefficient is a share of demand, and means the same in a group of any size.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.event_terms import SIGNS, cells_of, event_steps
from features.groups import GroupHistory
from training.flexibility.background import day_mean, times_of_day
from training.flexibility.ranges import INPUTS, InputRange, TrainedRanges

MAIN_TERM = "during"
WINDOWS = ("overnight", "morning", "afternoon", "evening")
WINDOW_ENDS = (12, 24, 34, 48)  # clock slots
MILD_C, HOT_C = 10.0, 20.0


@dataclass(frozen=True)
class ResponseTerms:
    """What a fit has learned to describe events by."""

    ranges: TrainedRanges
    groups: list[str]
    hour_starts_at: int | None

    def steps(self, days: GroupHistory) -> pd.DataFrame:
        return event_steps(days, self.hour_starts_at)

    def of(self, steps: pd.DataFrame, days: GroupHistory) -> tuple[list[str], Floats]:
        """Names, and step x term. A step's direction says which coefficients apply to it."""
        step = {name: values.to_numpy() for name, values in steps.items() if name != "start"}
        group, day, _ = cells = cells_of(steps)
        sign, places = np.zeros(len(steps)), np.zeros((len(INPUTS), len(steps)))
        for direction, seen in self.ranges.directions.items():
            is_own = step["direction"] == direction
            sign[is_own] = SIGNS[direction]
            for place, name in zip(places, INPUTS, strict=True):
                place[is_own] = _place(step[name][is_own], seen.spans.get(name))
        step |= {
            "load_kwh": np.maximum(days.baseline_kwh[cells], 0),
            "size_kwh": day_mean(np.abs(days.baseline_kwh))[group, day, 0],
            "temp_c": np.nan_to_num(days.temp_c[cells], nan=MILD_C),
            "is_day_off": np.array([not days.calendar.is_working(d) for d in days.days])[day],
            "year_angle": np.array([d.timetuple().tm_yday for d in days.days])[day]
            / 366
            * 2
            * np.pi,
        }
        terms = _terms(step, *places)
        if len(self.groups) > 1:
            own = np.array(days.groups)[group]
            terms |= {f"group_{name}": terms[MAIN_TERM] * (own == name) / 2 for name in self.groups}
        weight = sign * step["share"]
        return list(terms), np.nan_to_num(np.array(list(terms.values())).T * weight[:, None])


def is_price_term(name: str) -> bool:
    """Whether the term is price's effect inside the event, whose coefficient cannot be negative."""
    return name.startswith("price_")


def _terms(
    step: dict[str, Floats], price: Floats, notice: Floats, duration: Floats
) -> dict[str, Floats]:
    # Some response follows what is being used at the time, and some is the same at any hour.
    # With solar the first can be nil, so most terms rest on the mean of the two.
    load_kwh, size_kwh, overlap = step["load_kwh"], step["size_kwh"], step["overlap"]
    reach_kwh = (load_kwh + size_kwh) / 2
    during_kwh = overlap * reach_kwh
    before, after = step["steps_before"], step["steps_after"]
    rebound_kwh = size_kwh * (after > 0) * np.exp((1 - after) / 4)
    quick_rebound_kwh = size_kwh * (after > 0) * np.exp((1 - after) / 1.5)
    start_window = np.searchsorted(WINDOW_ENDS, step["start_slot"], side="right")
    return {
        MAIN_TERM: during_kwh,
        "shape": overlap * (load_kwh - size_kwh),
        **{name: during_kwh * window for name, window in times_of_day(step["slot"], 8).items()},
        **{
            f"starts_{name}": during_kwh * (start_window == number) / 3
            for number, name in enumerate(WINDOWS)
        },
        # Price is multiplied only by what cannot be negative, so it cannot lower the response.
        "price_below": during_kwh * np.minimum(price, 0),
        "price_above": during_kwh * np.maximum(price, 0),
        "price_on_load": overlap * load_kwh * price,
        "price_with_notice": during_kwh * price * (1 + notice),
        "notice": during_kwh * notice,
        "duration": during_kwh * duration,
        "position": during_kwh * (step["hours_in"] / step["duration_hours"] - 0.5),
        "onset": during_kwh * np.exp(-step["hours_in"]),
        "cold": during_kwh * np.clip((MILD_C - step["temp_c"]) / 20, -1, 1),
        "hot": during_kwh * np.clip((step["temp_c"] - HOT_C) / 20, 0, 1),
        "day_off": during_kwh * step["is_day_off"],
        "season_sin": during_kwh * np.sin(step["year_angle"]) / 5,
        "season_cos": during_kwh * np.cos(step["year_angle"]) / 5,
        "just_before": reach_kwh * (before > 0) * (before <= 2),
        "before": reach_kwh * (before > 0),
        "just_after": reach_kwh * (after > 0) * (after <= 2),
        "soon_after": reach_kwh * (after > 0) * (after <= 4),
        "after": reach_kwh * (after > 0) * (after <= 8),
        "rebound": rebound_kwh,
        "rebound_by_price": rebound_kwh * price,
        "rebound_by_duration": rebound_kwh * duration,
        "quick_rebound": quick_rebound_kwh,
        "quick_rebound_by_price": quick_rebound_kwh * price,
        "quick_rebound_by_duration": quick_rebound_kwh * duration,
    }


def _place(values: Floats, span: InputRange | None) -> Floats:
    """The distance from the typical value, in widths of the trained range and held within it.

    It is on a root scale, since the first pence and hours count for most. Unknown is typical.
    """
    if span is None or span.is_fixed:
        return np.zeros(len(values))
    held = np.nan_to_num(values, nan=span.typical).clip(span.low, span.high)
    value, low, typical, high = (
        np.sign(x) * np.sqrt(np.abs(x)) for x in (held, span.low, span.typical, span.high)
    )
    return np.asarray((value - typical) / (high - low))
