"""Choose when an offer opens, and the deadline by which its device must finish.

An offer is there if the device is ready by the opening and is not needed before the deadline.
Opening later makes that likelier and leaves less room, so the window taken is the one with the
most expected room: its probability times the hours by which the start can move.
"""

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints
from features.calendar import PERIOD_HOURS
from training.devices.offers.rules import MIN_CYCLES, OfferRules
from training.devices.offers.similar_cycles import SimilarCycles

OPENINGS = np.array([*range(1, 24), 24 - PERIOD_HOURS], np.float32)
MAX_OFFERS = 3
PRIOR_FAILURES = 0.5  # a pseudo-count of cycles that broke the window, so a few prove little
# Under a stated deadline a window with no room is still offered, when there is none better.
MIN_ROOM_HOURS = 0.01


def choose_windows(
    past: SimilarCycles, start_probability: Floats, rules: OfferRules
) -> pd.DataFrame:
    """Return up to `MAX_OFFERS` windows for each case, none of which overlap.

    `start_probability` is case x hour. The `row` of a window is its typical cycle: the one of
    weighted median energy among those that would have kept it.
    """
    options = [_window(past, start_probability, opening, rules) for opening in OPENINGS]
    windows = {name: np.stack([each[name] for each in options], axis=1) for name in options[0]}
    room = windows.pop("room_hours")
    room = np.where(np.isnan(past.ready_by_hour)[:, None], room, np.maximum(room, MIN_ROOM_HOURS))
    probability = windows["raw_probability"]
    value = np.where(windows["cycles"] >= MIN_CYCLES, probability * room, 0)
    # A window that will pass `min_probability` outranks any that will not.
    value = np.where(probability >= rules.min_probability, value, value / 1e6)

    chosen = []
    for _ in range(MAX_OFFERS):
        best = value.argmax(axis=1)
        case = np.flatnonzero(value.max(axis=1) > 0)
        picked = {name: values[case, best[case]] for name, values in windows.items()}
        ready, deadline = picked["ready_hour"], picked["deadline_hour"]
        row = _median_cycle(past, case, ready, picked["opening_hour"], deadline)
        chosen.append(pd.DataFrame({"case": case, "row": row, **picked}))
        # No cycle may support two offers, and no offer may overlap the next day's.
        for shift in (-24, 0, 24):
            ends_before = windows["deadline_hour"][case] + shift <= ready[:, None]
            value[case] *= ends_before | (windows["ready_hour"][case] + shift >= deadline[:, None])
    return pd.concat(chosen).sort_values(["case", "opening_hour"], ignore_index=True)


def _window(
    past: SimilarCycles, start_probability: Floats, opening: float, rules: OfferRules
) -> dict[str, Floats]:
    """Return each case's window that opens at this hour."""
    stated, is_stated = past.ready_by_hour, np.isfinite(past.ready_by_hour)
    # A car waits on its charger anyway, but a loaded appliance is held back only so long.
    ready = np.where(past.is_ev, 0, max(opening - rules.appliance_wait_hours, 0))
    ready = np.where(stated <= opening, np.fmax(ready, stated), ready)
    openings = np.full(len(ready), opening)
    arrived = past.weight * _is_ready(past, slice(None), ready, openings)

    has_room = past.needed_hour >= past.hours + (opening + PERIOD_HOURS)
    cumulative = (arrived * has_room).cumsum(axis=1)
    quantile = (cumulative >= rules.deadline_share * cumulative[:, -1:]).argmax(axis=1)
    needed = past.needed_hour[np.arange(len(quantile)), quantile]
    needed = np.floor(needed / PERIOD_HOURS) * PERIOD_HOURS
    usual_hour = np.minimum(needed, opening + rules.longest_window_hours)
    deadline = np.where(is_stated, stated + 24 * (stated <= opening), usual_hour)

    held = arrived * _holds(past, slice(None), openings, deadline)
    held_weight = held.sum(axis=1)
    hours = np.arange(24)
    overlap = np.minimum(hours + 1, opening) - np.maximum(hours, ready[:, None])
    starts = np.minimum((start_probability * overlap.clip(0, 1)).sum(axis=1), 1)
    mean_hours = (held * past.hours).sum(axis=1) / np.maximum(held_weight, 1e-9)
    return {
        "ready_hour": ready,
        "opening_hour": openings,
        "deadline_hour": deadline,
        "room_hours": deadline - opening - mean_hours,
        "raw_probability": starts * held_weight / (arrived.sum(axis=1) + PRIOR_FAILURES),
        "cycles": np.count_nonzero(held, axis=1).astype(float),
    }


def _is_ready(past: SimilarCycles, case: Ints | slice, ready: Floats, opening: Floats) -> Bools:
    start = past.ready_hour[case]
    return np.asarray((start >= ready[:, None]) & (start <= opening[:, None]))


def _holds(past: SimilarCycles, case: Ints | slice, opening: Floats, deadline: Floats) -> Bools:
    """Return which cycles left the device free until the deadline. A stated one is trusted."""
    until = np.where(np.isfinite(past.ready_by_hour[case]), opening, deadline)
    return np.asarray(past.needed_hour[case] >= until[:, None])


def _median_cycle(
    past: SimilarCycles, case: Ints, ready: Floats, opening: Floats, deadline: Floats
) -> Ints:
    is_kept = _is_ready(past, case, ready, opening) & _holds(past, case, opening, deadline)
    order = np.argsort(past.kwh[case], axis=1, kind="stable")
    cumulative = np.take_along_axis(past.weight[case] * is_kept, order, axis=1).cumsum(axis=1)
    median = (cumulative >= cumulative[:, -1:] / 2).argmax(axis=1)
    return np.asarray(past.row[case, order[np.arange(len(case)), median]])
