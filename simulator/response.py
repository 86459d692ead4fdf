"""How homes answer events, and the record of it that no real portfolio has."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats
from simulator.random_streams import RandomStreams

FULL_RESPONSE = {"turn_down": 0.45, "turn_up": 0.9}
SIGN = {"turn_down": -1, "turn_up": 1}
TAKE_UP = 0.7
REBOUND_SHARE = 0.3
REBOUND_SHAPE = np.array([0.4, 0.3, 0.2, 0.1])


@dataclass(frozen=True)
class SimulatedResponse:
    change_kwh: Floats  # position x home: what events and their rebounds add to demand
    participation: pd.DataFrame
    truth: pd.DataFrame  # a row for each event and group with a home that took part


def response_share(direction: str, price_per_kwh: float, notice_hours: float) -> float:
    """The part of its movable demand by which a home of average keenness answers."""
    by_price = 1 - np.exp(-price_per_kwh / 0.6)
    by_notice = 0.6 + 0.4 * np.log1p(notice_hours) / np.log1p(24)
    return float(FULL_RESPONSE[direction] * by_price * by_notice)


def respond(
    events: pd.DataFrame,
    homes: pd.DataFrame,
    movable_kwh: Floats,
    is_enrolled: Bools,
    rng: RandomStreams,
) -> SimulatedResponse:
    change_kwh = np.zeros_like(movable_kwh)
    listed, truth = [], []
    for event in events.itertuples():
        during = slice(event.first, event.stop)
        after = slice(event.stop, event.stop + len(REBOUND_SHAPE))
        takes_part = is_enrolled[during].all(axis=0) & ~homes["is_control"].to_numpy()
        if pd.notna(event.location):
            takes_part &= homes["gsp_group"].to_numpy() == event.location
        if event.is_opt_in:
            invited = rng(f"take-up {event.event_id}").permutation(np.flatnonzero(takes_part))
            takes_part[invited[int(np.ceil(TAKE_UP * len(invited))) :]] = False
            listed.append(homes.loc[takes_part, ["unit_id"]].assign(event_id=event.event_id))

        share = response_share(event.direction, event.price_per_kwh, event.notice_hours)
        response_kwh = movable_kwh[during] * share * homes["keenness"].to_numpy() * takes_part
        rebound_kwh = REBOUND_SHARE * REBOUND_SHAPE[:, None] * response_kwh.sum(axis=0)
        if event.direction == "turn_up":
            # A home cannot make up for a turn-up by using less than nothing.
            rebound_kwh = np.minimum(rebound_kwh, 0.8 * movable_kwh[after])
        rebound_kwh *= is_enrolled[after]
        change_kwh[during] += SIGN[event.direction] * response_kwh
        change_kwh[after] -= SIGN[event.direction] * rebound_kwh

        by_home = homes[["gsp_group"]].assign(
            event_id=event.event_id,
            homes=1,
            response_kwh=response_kwh.sum(axis=0),
            rebound_kwh=rebound_kwh.sum(axis=0),
        )
        truth.append(by_home[takes_part])

    columns = ["event_id", "unit_id"]
    participation = pd.concat(listed)[columns] if listed else pd.DataFrame(columns=columns)
    return SimulatedResponse(change_kwh, participation, total_by_event(truth))


def total_by_event(truths: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(truths).groupby(["event_id", "gsp_group"], as_index=False).sum()
