"""EVs and wet appliances: their cycles, and the same energy as the home's meter sees it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.calendar import PERIOD_MINUTES, PERIODS_PER_HOUR
from simulator.timeline import RandomStreams, Timeline


@dataclass(frozen=True)
class Habit:
    """How one kind of device is used. Pairs are for (working, non-working) days."""

    probability: tuple[float, float]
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


def make_devices(
    homes: pd.DataFrame, timeline: Timeline, rng: RandomStreams
) -> tuple[pd.DataFrame, pd.DataFrame, Floats]:
    """Return the devices, their cycles to the day after the last, and kWh as position x home."""
    units = pd.concat([_units(homes, kind) for kind in HABITS], ignore_index=True)
    by_kind = [_cycles(units[units["asset_class"] == kind], kind, timeline, rng) for kind in HABITS]
    cycles = pd.concat(by_kind, ignore_index=True).join(homes[["joins", "leaves"]], on="home")
    cycles = cycles[(cycles["joins"] <= cycles["day"]) & (cycles["day"] < cycles["leaves"])]
    known = cycles[cycles["start"] < timeline.through(1)]
    table = known[["unit_id"]].assign(
        start=timeline.instants(known["start"].to_numpy()),
        end=timeline.instants(known["end"].to_numpy()),
        kwh=known["kwh"],
    )
    return units, table, _metered_kwh(cycles, len(timeline.ts), len(homes))


def _units(homes: pd.DataFrame, kind: str) -> pd.DataFrame:
    parents = homes.loc[homes[f"has_{kind}"], "unit_id"]
    units = pd.DataFrame({"unit_id": parents + f"-{kind}", "asset_class": kind})
    power_kw = float(HABITS[kind].power_kw)
    return units.assign(parent_unit_id=parents, power_kw=power_kw, home=parents.index)


def _cycles(units: pd.DataFrame, kind: str, timeline: Timeline, rng: RandomStreams) -> pd.DataFrame:
    """Return at most one cycle a device and day. `start`, `end` and `draws_until` are positions."""
    habit, size = HABITS[kind], (len(timeline.days), len(units))
    day_type = (~timeline.is_working).astype(int)[:, None]
    is_used = rng(f"{kind} use").random(size) < np.array(habit.probability)[day_type]
    shocks = rng(f"{kind} runs").normal(size=(*size, 3)).clip(-2.5, 2.5)
    lateness, length, energy = np.moveaxis(shocks, -1, 0)
    own_hours = rng(f"{kind} habit").uniform(-1.5, 1.5, len(units))

    start_hour = np.array(habit.start_hour)[day_type] + own_hours + 0.6 * lateness
    start = timeline.noon[:, None] + np.round((start_hour - 12) * 60) / PERIOD_MINUTES
    hours = habit.hours * (1 + 0.05 * length)
    if kind == "ev":
        # The driver leaves in the morning, however late the car came home.
        hours -= start_hour - habit.start_hour[0]
    end = start + np.round(hours * 60) / PERIOD_MINUTES
    kwh = (habit.kwh * np.exp(habit.kwh_spread * energy)).round(3)
    draws_until = start + PERIODS_PER_HOUR * kwh / habit.power_kw if kind == "ev" else end

    day, device = np.nonzero(is_used)
    by_cycle = {"start": start, "end": end, "draws_until": draws_until, "kwh": kwh}
    cycles = units[["unit_id", "home"]].iloc[device]
    return cycles.assign(day=day, **{name: values[is_used] for name, values in by_cycle.items()})


def _metered_kwh(cycles: pd.DataFrame, periods: int, homes: int) -> Floats:
    """Return position x home. A cycle draws evenly, so it is one step up and one step down."""
    steps = np.zeros((periods + 2, homes))
    kwh_per_period = (cycles["kwh"] / (cycles["draws_until"] - cycles["start"])).to_numpy()
    home = cycles["home"].to_numpy()
    for edge, step in (("start", kwh_per_period), ("draws_until", -kwh_per_period)):
        whole, part = np.divmod(np.minimum(cycles[edge].to_numpy(), periods), 1)
        np.add.at(steps, (whole.astype(int), home), step * (1 - part))
        np.add.at(steps, (whole.astype(int) + 1, home), step * part)
    return steps[:periods].cumsum(axis=0).astype(np.float32)
