"""When an offer opens, and by when its device must be done.

An offer is there if the device is ready by the opening and is not needed before the deadline.
Opening later makes that likelier and leaves less room, so the window taken is the one with the
most expected room: its chance times the hours by which the start can move.
"""

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints
from training.devices.offers.precedents import STEP_HOURS, SimilarCycles
from training.devices.offers.rules import OfferRules

OPENINGS = np.array([*range(1, 24), 23.5], np.float32)
MIN_RUNS = 3
MAX_OFFERS = 3
DOUBT = 0.5  # the weight of an imagined run that did not hold, so that a few runs prove little
# Under a stated deadline a window with no room is still offered, when there is none better.
MIN_ROOM_HOURS = 0.01


def choose_windows(past: SimilarCycles, start_chance: Floats, rules: OfferRules) -> pd.DataFrame:
    """Up to `MAX_OFFERS` windows for each case, none overlapping. `start_chance` is case x hour.

    `row` is the typical run of those that would have kept the window: the one of median energy.
    """
    tried = [_window(past, start_chance, opening, rules) for opening in OPENINGS]
    windows = {name: np.stack([each[name] for each in tried], axis=1) for name in tried[0]}
    room = windows.pop("room_hours")
    room = np.where(np.isnan(past.ready_by_hour)[:, None], room, np.maximum(room, MIN_ROOM_HOURS))
    value = np.where(windows["runs"] >= MIN_RUNS, windows["chance"] * room, 0)
    # A window that will pass the least probability outranks any that will not.
    value = np.where(windows["chance"] >= rules.min_probability, value, value / 1e6)

    chosen = []
    for _ in range(MAX_OFFERS):
        best = value.argmax(axis=1)
        case = np.flatnonzero(value.max(axis=1) > 0)
        picked = {name: values[case, best[case]] for name, values in windows.items()}
        row = _typical_run(
            past, case, picked["ready_hour"], picked["opening_hour"], picked["deadline_hour"]
        )
        chosen.append(pd.DataFrame({"case": case, "row": row, **picked}))
        # No run may speak for two offers, and none may reach into tomorrow's.
        ready, deadline = picked["ready_hour"][:, None], picked["deadline_hour"][:, None]
        for shift in (-24, 0, 24):
            value[case] *= (windows["deadline_hour"][case] + shift <= ready) | (
                windows["ready_hour"][case] + shift >= deadline
            )
    return pd.concat(chosen).sort_values(["case", "opening_hour"], ignore_index=True)


def _window(
    past: SimilarCycles, start_chance: Floats, opening: float, rules: OfferRules
) -> dict[str, Floats]:
    """Each case's window that opens at this hour."""
    stated, is_stated = past.ready_by_hour, np.isfinite(past.ready_by_hour)
    # A car waits on its charger anyway, but a loaded appliance is held back only so long.
    ready = np.where(past.is_ev, 0, max(opening - rules.appliance_wait_hours, 0))
    ready = np.where(stated <= opening, np.fmax(ready, stated), ready)
    arrived = past.weight * _is_ready(past, slice(None), ready, np.full(len(ready), opening))

    has_room = past.needed_hour >= past.hours + (opening + STEP_HOURS)
    running_total = (arrived * has_room).cumsum(axis=1)
    kept = (running_total >= rules.deadline_share * running_total[:, -1:]).argmax(axis=1)
    habit = np.floor(past.needed_hour[np.arange(len(kept)), kept] / STEP_HOURS) * STEP_HOURS
    habit = np.minimum(habit, opening + rules.longest_window_hours)
    deadline = np.where(is_stated, stated + 24 * (stated <= opening), habit)

    held = arrived * _holds(past, slice(None), np.full(len(ready), opening), deadline)
    held_weight = held.sum(axis=1)
    hours = np.arange(24)
    share_of_hour = np.clip(
        np.minimum(hours + 1, opening) - np.maximum(hours, ready[:, None]), 0, 1
    )
    starts = (start_chance * share_of_hour).sum(axis=1)
    return {
        "ready_hour": ready,
        "opening_hour": np.full(len(ready), opening),
        "deadline_hour": deadline,
        "room_hours": deadline
        - opening
        - (held * past.hours).sum(axis=1) / np.maximum(held_weight, 1e-9),
        "chance": np.minimum(starts, 1) * held_weight / (arrived.sum(axis=1) + DOUBT),
        "runs": np.count_nonzero(held, axis=1).astype(float),
    }


def _is_ready(past: SimilarCycles, case: Ints | slice, ready: Floats, opening: Floats) -> Bools:
    start = past.ready_hour[case]
    return np.asarray((start >= ready[:, None]) & (start <= opening[:, None]))


def _holds(past: SimilarCycles, case: Ints | slice, opening: Floats, deadline: Floats) -> Bools:
    """An owner who states a deadline is believed: the device need only be free at the opening."""
    until = np.where(np.isfinite(past.ready_by_hour[case]), opening, deadline)
    return np.asarray(past.needed_hour[case] >= until[:, None])


def _typical_run(
    past: SimilarCycles, case: Ints, ready: Floats, opening: Floats, deadline: Floats
) -> Ints:
    is_like = _is_ready(past, case, ready, opening) & _holds(past, case, opening, deadline)
    order = np.argsort(past.kwh[case], axis=1, kind="stable")
    running_total = np.take_along_axis(past.weight[case] * is_like, order, axis=1).cumsum(axis=1)
    median = (running_total >= running_total[:, -1:] / 2).argmax(axis=1)
    return np.asarray(past.row[case, order[np.arange(len(case)), median]])
