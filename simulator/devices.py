"""EVs and wet appliances: their runs, and the same energy as the home's meter sees it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from features.arrays import Floats
from simulator.random_streams import RandomStreams
from simulator.timeline import Timeline


@dataclass(frozen=True)
class Habit:
    """Pairs are for (working, non-working) days."""

    chance: tuple[float, float]
    start_hour: tuple[float, float]
    hours: float
    kwh: float
    kwh_spread: float
    power_kw: float


HABITS = {
    "ev": Habit((0.7, 0.45), (18.5, 17.5), hours=13, kwh=9, kwh_spread=0.35, power_kw=7),
    "dishwasher": Habit((0.65, 0.75), (20, 20), hours=1.8, kwh=1.1, kwh_spread=0.08, power_kw=2.2),
    "washing_machine": Habit((0.4, 0.75), (9, 11), hours=1.5, kwh=0.8, kwh_spread=0.2, power_kw=2),
}


@dataclass(frozen=True)
class SimulatedDevices:
    units: pd.DataFrame  # `home` is the row of the home that each is in
    runs: pd.DataFrame  # those that start by the end of the day after the last day
    kwh: Floats  # position x home


def make_devices(homes: pd.DataFrame, timeline: Timeline, rng: RandomStreams) -> SimulatedDevices:
    units = pd.concat([_units(homes, kind) for kind in HABITS], ignore_index=True)
    runs = pd.concat(
        [_runs(units[units["asset_class"] == kind], kind, timeline, rng) for kind in HABITS],
        ignore_index=True,
    ).join(homes[["joins", "leaves"]], on="home")
    runs = runs[(runs["joins"] <= runs["day"]) & (runs["day"] < runs["leaves"])]
    known = runs[runs["start"] < timeline.through(1)]
    table = known[["unit_id"]].assign(
        start=timeline.instants(known["start"].to_numpy()),
        end=timeline.instants(known["end"].to_numpy()),
        kwh=known["kwh"],
    )
    return SimulatedDevices(units, table, _metered_kwh(runs, len(timeline.ts), len(homes)))


def _units(homes: pd.DataFrame, kind: str) -> pd.DataFrame:
    parents = homes.loc[homes[f"has_{kind}"], "unit_id"]
    return pd.DataFrame(
        {
            "unit_id": parents + f"-{kind}",
            "asset_class": kind,
            "parent_unit_id": parents,
            "power_kw": float(HABITS[kind].power_kw),
            "home": parents.index,
        }
    )


def _runs(units: pd.DataFrame, kind: str, timeline: Timeline, rng: RandomStreams) -> pd.DataFrame:
    """At most one run a day. `start`, `end` and `draws_until` are positions."""
    habit, size = HABITS[kind], (len(timeline.days), len(units))
    day_type = (~timeline.is_working).astype(int)[:, None]
    is_used = rng(f"{kind} use").random(size) < np.array(habit.chance)[day_type]
    luck = rng(f"{kind} runs").normal(size=(*size, 3)).clip(-2.5, 2.5)
    lateness, length, energy = np.moveaxis(luck, -1, 0)
    own_hours = rng(f"{kind} habit").uniform(-1.5, 1.5, len(units))

    start_hour = np.array(habit.start_hour)[day_type] + own_hours + 0.6 * lateness
    start = timeline.noon[:, None] + np.round((start_hour - 12) * 60) / 30
    hours = habit.hours * (1 + 0.05 * length)
    if kind == "ev":
        # The driver leaves in the morning, however late the car came home.
        hours -= start_hour - habit.start_hour[0]
    end = start + np.round(hours * 60) / 30
    kwh = (habit.kwh * np.exp(habit.kwh_spread * energy)).round(3)
    draws_until = start + 2 * kwh / habit.power_kw if kind == "ev" else end

    day, device = np.nonzero(is_used)
    by_run = {"start": start, "end": end, "draws_until": draws_until, "kwh": kwh}
    runs = units[["unit_id", "home"]].iloc[device]
    return runs.assign(day=day, **{name: values[is_used] for name, values in by_run.items()})


def _metered_kwh(runs: pd.DataFrame, periods: int, homes: int) -> Floats:
    """Each run draws evenly, so its load is the running sum of one step up and one step down."""
    steps = np.zeros((periods + 2, homes))
    kwh_per_period = (runs["kwh"] / (runs["draws_until"] - runs["start"])).to_numpy()
    home = runs["home"].to_numpy()
    for edge, step in (("start", kwh_per_period), ("draws_until", -kwh_per_period)):
        whole, part = np.divmod(np.minimum(runs[edge].to_numpy(), periods), 1)
        np.add.at(steps, (whole.astype(int), home), step * (1 - part))
        np.add.at(steps, (whole.astype(int) + 1, home), step * part)
    return steps[:periods].cumsum(axis=0).astype(np.float32)
