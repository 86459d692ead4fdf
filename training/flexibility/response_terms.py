"""The terms through which an event moves demand, which are zero away from events.

Each is in kWh, positive the way that was asked, and in proportion to the share of homes taking
part. So a coefficient is a share of demand, and means the same in a group of any size.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from features.arrays import Floats, Ints
from features.calendar import PERIODS_PER_HOUR
from features.event_terms import DIRECTIONS, SIGNS, Steps, event_steps, step_cells
from features.groups import GroupHistory
from training.flexibility.covariates import day_mean, time_of_day_basis
from training.flexibility.prior import DAY_AHEAD_HOURS, Prior
from training.flexibility.ranges import INPUTS, InputRange, TrainedRanges

MAIN_TERM = "during"
# Each enrolment has its own, so that events of one kind do not set the response to the other.
PRIOR_TERMS = ("prior_opt_out", "prior_opt_in")
# Each doubling beyond past events adds this much doubt, as a share of the response. It is assumed.
DOUBT_PER_DOUBLING, MAX_DOUBLINGS = 0.2, 5.0
WINDOWS = ("overnight", "morning", "afternoon", "evening")
WINDOW_END_SLOTS = [hour * PERIODS_PER_HOUR for hour in (6, 12, 17, 24)]
MILD_C, HOT_C = 10.0, 20.0


@dataclass(frozen=True)
class ResponseTerms:
    """How a fit describes events: by the ranges, groups and meter interval of its training."""

    ranges: TrainedRanges
    groups: list[str]
    hour_starts_at: int | None

    def steps(self, totals: GroupHistory) -> pd.DataFrame:
        """Return the `event_steps` of these totals' events."""
        return event_steps(totals, self.hour_starts_at)

    def values_kwh(self, steps: Steps, totals: GroupHistory) -> tuple[list[str], Floats]:
        """Return the terms' names, and their values as step x term."""
        step = {name: np.asarray(steps[name]) for name in map(str, steps) if name != "start"}
        group, day, _ = cells = step_cells(steps)
        sign, normalised = np.zeros(len(day)), np.zeros((len(INPUTS), len(day)))
        for direction, trained in self.ranges.directions.items():
            if not (is_own := step["direction"] == direction).any():
                continue
            sign[is_own] = SIGNS[direction]
            for values, name in zip(normalised, INPUTS, strict=True):
                values[is_own] = _normalised(step[name][is_own], trained.spans.get(name))
        day_of_year = np.array([each.timetuple().tm_yday for each in totals.days])
        step |= {
            "load_kwh": np.maximum(totals.baseline_kwh[cells], 0),
            "level_kwh": day_mean(np.abs(totals.baseline_kwh))[group, day, 0],
            "temp_c": _or_else(totals.temp_c[cells], MILD_C),
            "is_day_off": np.array([not totals.calendar.is_working(d) for d in totals.days])[day],
            "year_angle": day_of_year[day] / 366 * 2 * np.pi,
        }
        terms = _terms(step, *normalised)
        if self.ranges.prior:
            expected = self.prior_response(step, self.ranges.prior)
            terms |= dict(
                zip(PRIOR_TERMS, step["overlap"] * step["load_kwh"] * expected, strict=True)
            )
        if len(self.groups) > 1:
            own = np.array(totals.groups)[group]
            terms |= {f"group_{name}": terms[MAIN_TERM] * (own == name) / 2 for name in self.groups}
        weight = sign * step["share"]
        return list(terms), np.nan_to_num(np.array(list(terms.values())).T * weight[:, None])

    def prior_response(self, steps: Steps, prior: Prior) -> Floats:
        """Return the share of their use that homes are expected to move, as PRIOR_TERMS x step."""
        expected = np.zeros((len(PRIOR_TERMS), len(steps["day"])))
        for direction, past in self.ranges.directions.items():
            if not (is_own := np.asarray(steps["direction"] == direction)).any():
                continue
            opt_in, opt_out = (prior.response(direction, is_opt_in=each) for each in (True, False))
            is_opt_in = _or_else(steps["is_opt_in"], past.is_opt_in) > 0
            # Unknown notice is the typical one, or else the shortest, which promises least.
            span = past.spans.get("notice_hours")
            notice = _or_else(steps["notice_hours"], span.typical if span else 0)
            is_day_ahead = (notice >= DAY_AHEAD_HOURS) & (span is not None or not past.events)
            response = np.array([opt_out * ~is_opt_in, opt_in * is_opt_in])
            response *= np.where(is_day_ahead, 1, prior.same_day_factor)
            expected += response * is_own
        return expected

    def extrapolation(self, steps: Steps) -> Floats:
        """Return each step's doubt from being unlike past events, as a share of its response."""
        doublings = np.zeros(len(steps["day"]))
        for direction, past in self.ranges.directions.items() if self.ranges.prior else ():
            is_own = (steps["direction"] == direction) & (steps["overlap"] > 0)
            if is_own.any():
                doublings += np.asarray(is_own) * past.doublings_beyond(steps)
        return np.asarray(DOUBT_PER_DOUBLING * np.minimum(doublings, MAX_DOUBLINGS))


def is_price_term(name: str) -> bool:
    """Return whether this term is the effect of price during an event."""
    return name.startswith("price_")


def direction_index(steps: Steps) -> Ints:
    """Return the position of each step's direction in `DIRECTIONS`."""
    return np.asarray(steps["direction"] == DIRECTIONS[1], int)


def _terms(
    step: dict[str, Floats], price: Floats, notice: Floats, duration: Floats
) -> dict[str, Floats]:
    # Some response follows what is being used at the time, and some is the same at any hour.
    # With solar the first can be nil, so most terms rest on the mean of the two.
    load_kwh, level_kwh, overlap = step["load_kwh"], step["level_kwh"], step["overlap"]
    base_kwh = (load_kwh + level_kwh) / 2
    during_kwh = overlap * base_kwh
    before, after = step["steps_before"], step["steps_after"]
    rebound_kwh = level_kwh * (after > 0) * np.exp((1 - after) / 4)
    quick_rebound_kwh = level_kwh * (after > 0) * np.exp((1 - after) / 1.5)
    hours = time_of_day_basis(step["slot"], 8)
    start_window = np.searchsorted(WINDOW_END_SLOTS, step["start_slot"], side="right")
    return {
        MAIN_TERM: during_kwh,
        "shape": overlap * (load_kwh - level_kwh),
        **{name: during_kwh * window for name, window in hours.items()},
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
        "just_before": base_kwh * (before > 0) * (before <= 2),
        "before": base_kwh * (before > 0),
        "just_after": base_kwh * (after > 0) * (after <= 2),
        "soon_after": base_kwh * (after > 0) * (after <= 4),
        "after": base_kwh * (after > 0) * (after <= 8),
        "rebound": rebound_kwh,
        "rebound_by_price": rebound_kwh * price,
        "rebound_by_duration": rebound_kwh * duration,
        "quick_rebound": quick_rebound_kwh,
        "quick_rebound_by_price": quick_rebound_kwh * price,
        "quick_rebound_by_duration": quick_rebound_kwh * duration,
    }


def _or_else(values: Floats | pd.Series, default: float) -> Floats:
    return np.where(np.isnan(values), default, values)


def _normalised(values: Floats, span: InputRange | None) -> Floats:
    """Return the distance from the typical value, in widths of the trained range.

    The scale is a square root, since the first pence and hours count for most. Values are clipped
    to the range, and an unknown one is typical.
    """
    if span is None or span.is_fixed:
        return np.zeros(len(values))
    clipped = _or_else(values, span.typical).clip(span.low, span.high)
    value, low, typical, high = (
        np.sign(x) * np.sqrt(np.abs(x)) for x in (clipped, span.low, span.typical, span.high)
    )
    return np.asarray((value - typical) / (high - low))
