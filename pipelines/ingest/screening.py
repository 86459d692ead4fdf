"""Judge readings that were read correctly but cannot be right."""

import numpy as np
import pandas as pd

from features.arrays import Floats, Ints
from pipelines.ingest.meters import CEILING_KW_PER_HOME, Meters
from pipelines.ingest.steps import find_grid

MICROSECONDS_PER_MINUTE = 60_000_000
FAR_BEYOND_USUAL = 20
READINGS_TO_KNOW_A_METER = 48

CONFLICT = "a later row of the file gives another value for the same key"
OFF_GRID = "off the meter's grid of times"
DOUBTFUL = (
    "spaced wider than the meter's step, or than an hour; "
    "if the step has changed, say so in a step_minutes column"
)


def screen(readings: pd.DataFrame, meters: Meters) -> pd.DataFrame:
    """Add `step_minutes`, `shard` and any `reason` to quarantine, and drop exact repeats.

    `readings` holds whole units, sorted by unit, time and source row. `meters` learns from them.
    """
    values = ["kwh", "is_estimated", "indoor_c", "heat_kwh"]
    following = readings[["unit_id", "ts"]].shift(-1)
    is_replaced = (readings[["unit_id", "ts"]] == following).all(axis=1)
    micros = readings["ts"].astype("int64")
    is_candidate = ~is_replaced & (micros % MICROSECONDS_PER_MINUTE == 0)

    doubled = readings[is_replaced | is_replaced.shift(1, fill_value=False)]
    differing = doubled.drop_duplicates(["unit_id", "ts", *values], keep="last")
    conflicts = differing[is_replaced[differing.index]].assign(reason=CONFLICT)
    between_minutes = readings[~is_replaced & ~is_candidate].assign(reason=OFF_GRID)
    judged = [_judge(readings[is_candidate], meters)] if is_candidate.any() else []
    return pd.concat([*judged, conflicts, between_minutes])


def _judge(readings: pd.DataFrame, meters: Meters) -> pd.DataFrame:
    unit, unit_ids = pd.factorize(readings["unit_id"])
    known = meters.known.loc[unit_ids]
    minute = readings["ts"].astype("int64").to_numpy() // MICROSECONDS_PER_MINUTE
    grid = find_grid(
        unit, minute, known["step_minutes"].to_numpy(), known["phase_minutes"].to_numpy()
    )
    stated = readings["step_minutes"].fillna(0).to_numpy(np.int64)
    step = np.where(stated > 0, stated, grid.step)
    phase = np.where(step == grid.step, grid.phase, 0)
    is_off_grid = minute % step != phase
    is_doubtful = grid.is_doubtful & (stated == 0)

    kw = np.abs(readings["kwh"].to_numpy()) * 60 / step
    usual_kw = known["usual_kw"].to_numpy()
    usual_kw = np.where(np.isnan(usual_kw), _usual_kw(unit, kw, len(unit_ids)), usual_kw)
    declared_kw = meters.declared_ceiling_kw.reindex(unit_ids).to_numpy(float)
    undeclared_kw = np.maximum(CEILING_KW_PER_HOME, FAR_BEYOND_USUAL * usual_kw)
    ceiling_kw = np.where(np.isnan(declared_kw), undeclared_kw, declared_kw)[unit]
    is_too_high = kw > ceiling_kw * (1 + 1e-9)

    reason = np.full(len(unit), None, dtype=object)
    reason[is_too_high] = [
        f"above the unit's ceiling of {limit:g} kW; if it is real, raise power_kw in units"
        for limit in ceiling_kw[is_too_high]
    ]
    reason[is_off_grid] = OFF_GRID
    reason[is_doubtful] = DOUBTFUL

    is_kept = ~(is_too_high | is_off_grid | is_doubtful)
    kept_kw = _usual_kw(unit[is_kept], kw[is_kept], len(unit_ids))
    meters.known.loc[unit_ids, "usual_kw"] = np.fmax(known["usual_kw"].to_numpy(), kept_kw)
    shown = np.flatnonzero(is_kept & (grid.is_proven | (stated > 0)))
    latest = shown[np.append(np.diff(unit[shown]) != 0, True)[: len(shown)]]
    for column, learnt in (("step_minutes", step), ("phase_minutes", phase)):
        meters.known.loc[unit_ids[unit[latest]], column] = learnt[latest].astype(np.int32)
    return readings.assign(
        step_minutes=step, shard=known["shard"].to_numpy()[unit], reason=pd.array(reason, "str")
    )


def _usual_kw(unit: Ints, kw: Floats, units: int) -> Floats:
    """A busy reading for each unit. Among a few, error codes could be a tenth: take the median."""
    by_unit = pd.Series(kw).groupby(unit)
    busy = by_unit.quantile(0.9, interpolation="lower")
    middle = by_unit.quantile(0.5, interpolation="lower")
    usual = busy.where(by_unit.size() >= READINGS_TO_KNOW_A_METER, middle)
    return np.asarray(usual.reindex(range(units)), dtype=float)
