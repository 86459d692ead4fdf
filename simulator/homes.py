"""Who lives in the portfolio: where, with what, and for how long."""

import numpy as np
import pandas as pd

from features.arrays import Bools
from simulator.timeline import RandomStreams, Timeline

GSP_GROUPS = ["_A", "_B", "_C", "_D", "_E", "_F", "_G", "_H", "_J", "_K", "_L", "_M", "_N", "_P"]
HOMES_PER_EXTRA_GROUP = 500
SEGMENT_DAILY_KWH = {"flat": 5.5, "couple": 8.0, "retired": 8.5, "family": 12.0}
OWNERSHIP = {"solar": 0.12, "heat_pump": 0.1, "ev": 0.12, "dishwasher": 0.1, "washing_machine": 0.1}
JOINING_SHARE = LEAVING_SHARE = 0.03
HOURLY_HOME, DEAD_HOME = 7, 13
NEVER = 1_000_000


def gsp_groups(homes: int) -> list[str]:
    """Return the GSP Groups of a portfolio of this size: three or more, if it has three homes."""
    return GSP_GROUPS[: min(homes, max(3, homes // HOMES_PER_EXTRA_GROUP))]


def make_homes(numbers: range, groups: list[str], rng: RandomStreams) -> pd.DataFrame:
    """Return a row for each home. It is enrolled from day number `joins` until before `leaves`."""
    number = np.asarray(numbers)
    count = len(number)

    def chosen(topic: str, share: float) -> Bools:
        """Choose an exact share, so that a small portfolio has some of everything."""
        return rng(topic).permutation(count) < round(share * count)

    segment = pd.Series(rng("segment").choice(list(SEGMENT_DAILY_KWH), count))
    size = rng("size").lognormal(-0.045, 0.3, count)
    stays = np.isin(number, [HOURLY_HOME, DEAD_HOME])
    is_joining = chosen("joining", JOINING_SHARE) & ~stays
    is_leaving = chosen("leaving", LEAVING_SHARE) & ~stays & ~is_joining
    return pd.DataFrame(
        {
            "unit_id": [f"home-{n:06d}" for n in numbers],
            "group": number % len(groups),
            "gsp_group": np.array(groups)[number % len(groups)],
            "segment": segment,
            "is_control": number // len(groups) % 7 == 3,
            "daily_kwh": segment.map(SEGMENT_DAILY_KWH) * size,
            "responsiveness": rng("keenness").uniform(0.4, 1.6, count),
            "joins": np.where(is_joining, rng("joins").integers(7, 40, count), 0),
            "leaves": np.where(is_leaving, rng("leaves").integers(30, 100, count), NEVER),
            "is_hourly": number == HOURLY_HOME,
            "is_dying": number == DEAD_HOME,
            **{f"has_{kit}": chosen(kit, share) for kit, share in OWNERSHIP.items()},
        }
    )


def units_table(homes: pd.DataFrame, devices: pd.DataFrame, timeline: Timeline) -> pd.DataFrame:
    """Return the `units` table: homes, then devices, which share a home's place and enrolment."""
    dates = dict(enumerate(timeline.days))
    shared = homes[["gsp_group", "segment", "is_control"]].assign(
        enrolled_from=timeline.days[0] + homes["joins"].to_numpy().astype("m8[D]").astype(object),
        enrolled_to=homes["leaves"].map(dates),
    )
    households = homes[["unit_id"]].assign(asset_class="household").join(shared)
    inside = devices.join(shared, on="home").drop(columns="home")
    return pd.concat([households, inside], ignore_index=True)
