"""Quarantine readings that are off the meter's grid of times, too sparse or too large."""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from features.arrays import Floats, Ints
from features.calendar import CLOCK_SLOTS
from pipelines.ingest.causes import FAULT_FIELDS, QuarantineCause, fault_array
from pipelines.ingest.intervals import infer_intervals
from pipelines.ingest.meters import CEILING_KW_PER_HOME, FileMeters
from pipelines.ingest.read.values.times import MINUTE_US

FAR_BEYOND_USUAL = 20
READINGS_TO_KNOW_A_METER = CLOCK_SLOTS
VALUES = ["kwh", "is_estimated", "indoor_c", "heat_kwh", "channel"]


class ReadingFault(IntEnum):
    """The verdict on a reading."""

    KEPT = 0
    OFF_GRID = 1
    TOO_SPARSE = 2
    TOO_HIGH = 3


SPARSE = "spaced wider than the meter's step, or than an hour"
FAULTS = {
    ReadingFault.OFF_GRID: QuarantineCause.OFF_GRID.fault("off the meter's grid of times"),
    ReadingFault.TOO_SPARSE: QuarantineCause.TOO_SPARSE.fault(
        SPARSE, f"{SPARSE}; if the step has changed, say so in a step_minutes column"
    ),
}


class ScreenedReadings(NamedTuple):
    """Readings, split into the kept and the quarantined."""

    kept: pa.Table  # with every step filled in
    quarantined: pa.Table  # with FAULT_FIELDS


def screen(readings: pa.Table, meters: FileMeters) -> Iterator[ScreenedReadings]:
    """Yield each channel's screened readings, and update `meters` from those that are kept.

    `readings` holds whole units and each key once, sorted by `meter` (a row of `meters`) and time.
    """
    if readings["channel"].null_count == len(readings):
        yield _screen_channel(readings, meters, "")
        return
    channels = readings["channel"].fill_null("net")
    for channel in sorted(channels.unique().to_pylist(), reverse=True):
        rows = readings.filter(pc.equal(channels, channel))
        yield _screen_channel(rows, meters, "export_" if channel == "export" else "")


def _screen_channel(readings: pa.Table, meters: FileMeters, prefix: str) -> ScreenedReadings:
    """Screen one channel. `prefix` begins the names of the catalogue's columns for its grid."""
    meter = readings["meter"].to_numpy()
    micros = readings["ts"].cast(pa.int64()).to_numpy()
    minute = micros // MINUTE_US
    is_on_minute = minute * MINUTE_US == micros
    verdict = np.full(len(meter), ReadingFault.OFF_GRID, np.int8)

    step = readings["step_minutes"].cast(pa.int32()).fill_null(0).to_numpy().copy()
    ceiling_kw = np.zeros(len(meter))
    if is_on_minute.any():
        rows = slice(None) if is_on_minute.all() else is_on_minute  # a slice copies nothing
        kwh = readings["kwh"].to_numpy()[rows]
        verdict[rows], step[rows], ceiling_kw[rows] = _judge(
            meter[rows], minute[rows], kwh, step[rows], meters, prefix
        )

    bad = np.flatnonzero(verdict != ReadingFault.KEPT)
    faults = fault_array([FAULTS.get(verdict[row]) or _too_high(ceiling_kw[row]) for row in bad])
    quarantined = readings.take(bad)
    for name, values in zip(FAULT_FIELDS, faults.flatten(), strict=True):
        quarantined = quarantined.append_column(name, values)
    stepped = readings.drop_columns("step_minutes").append_column("step_minutes", pa.array(step))
    return ScreenedReadings(stepped.filter(verdict == ReadingFault.KEPT), quarantined)


def _too_high(ceiling_kw: float) -> tuple[str, str, str]:
    summary = f"above the unit's ceiling of {ceiling_kw:g} kW"
    reason = f"{summary}; if it is real, raise power_kw in units"
    return QuarantineCause.ABOVE_CEILING.fault(summary, reason)


def _judge(
    meter: Ints, minute: Ints, kwh: Floats, stated_step: Ints, meters: FileMeters, prefix: str
) -> tuple[Ints, Ints, Floats]:
    """Return each reading's verdict, its step in minutes and its ceiling in kW."""
    is_first = np.append(True, meter[1:] != meter[:-1])
    unit, present = np.cumsum(is_first) - 1, meter[is_first]
    known = meters.known.iloc[present]
    step_column, phase_column = f"{prefix}step_minutes", f"{prefix}phase_minutes"
    likely_step = known["step_minutes"].to_numpy()[unit] if prefix else 0
    grid = infer_intervals(
        unit, minute, known[step_column].to_numpy(), known[phase_column].to_numpy(), likely_step
    )
    is_stated = stated_step > 0
    step = np.where(is_stated, stated_step, grid.step)
    phase = np.where(step == grid.step, grid.phase, 0)

    kw = np.abs(kwh) * 60 / step
    usual_kw = known["usual_kw"].to_numpy()
    if np.isnan(usual_kw).any():
        usual_kw = np.where(np.isnan(usual_kw), _usual_kw(unit, kw, len(present)), usual_kw)
    declared_kw = meters.declared_ceiling_kw[present]
    undeclared_kw = np.maximum(CEILING_KW_PER_HOME, FAR_BEYOND_USUAL * usual_kw)
    ceiling_kw = np.where(np.isnan(declared_kw), undeclared_kw, declared_kw)[unit]
    verdict = np.select(
        [grid.is_too_sparse & ~is_stated, minute % step != phase, kw > ceiling_kw * (1 + 1e-9)],
        [ReadingFault.TOO_SPARSE, ReadingFault.OFF_GRID, ReadingFault.TOO_HIGH],
        ReadingFault.KEPT,
    )

    is_kept = verdict == ReadingFault.KEPT
    kept_kw = _usual_kw(unit[is_kept], kw[is_kept], len(present))
    meters.learn("usual_kw", present, np.fmax(known["usual_kw"].to_numpy(), kept_kw))
    shown = np.flatnonzero(is_kept & (grid.is_proven | is_stated))
    latest = shown[np.append(np.diff(unit[shown]) != 0, True)[: len(shown)]]
    meters.learn(step_column, meter[latest], step[latest].astype(np.int32))
    meters.learn(phase_column, meter[latest], phase[latest].astype(np.int32))
    return verdict, step, ceiling_kw


def _usual_kw(unit: Ints, kw: Floats, units: int) -> Floats:
    """Return each unit's 0.9 quantile, or its median if error codes could be a tenth of its few."""
    # The bits of a positive float sort as it does, so one sort orders by unit and then power.
    bits = kw.clip(max=np.finfo(np.float32).max).astype(np.float32).view(np.uint32)
    ordered = np.sort((unit.astype(np.uint64) << 32) | bits).astype(np.uint32).view(np.float32)
    counts = np.bincount(unit, minlength=units)
    level = np.where(counts >= READINGS_TO_KNOW_A_METER, 0.9, 0.5)
    chosen = np.cumsum(counts) - counts + (level * (counts - 1)).astype(int)
    return np.where(counts > 0, np.append(ordered, np.nan)[chosen], np.nan)
