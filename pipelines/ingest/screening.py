"""Judge readings that were read correctly but cannot be right."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from features.arrays import Floats, Ints
from pipelines.ingest.intervals import infer_intervals
from pipelines.ingest.meters import CEILING_KW_PER_HOME, FileMeters

MICROSECONDS_PER_MINUTE = 60_000_000
FAR_BEYOND_USUAL = 20
READINGS_TO_KNOW_A_METER = 48
VALUES = ["kwh", "is_estimated", "indoor_c", "heat_kwh", "channel"]


class ReadingFault(IntEnum):
    KEPT = 0
    REPEAT = 1
    CONFLICT = 2
    OFF_GRID = 3
    DOUBTFUL = 4
    TOO_HIGH = 5
    ESTIMATE = 6


REASONS = {
    ReadingFault.CONFLICT: "a later row of the file gives another value for the same key",
    ReadingFault.ESTIMATE: "an estimate, where the file also gives an actual reading",
    ReadingFault.OFF_GRID: "off the meter's grid of times",
    ReadingFault.DOUBTFUL: (
        "spaced wider than the meter's step, or than an hour; "
        "if the step has changed, say so in a step_minutes column"
    ),
    ReadingFault.TOO_HIGH: (
        "above the unit's ceiling of {:g} kW; if it is real, raise power_kw in units"
    ),
}


@dataclass(frozen=True)
class ScreenedReadings:
    kept: pa.Table  # with every step filled in
    quarantined: pa.Table  # with a `reason`


def screen(readings: pa.Table, meters: FileMeters) -> Iterator[ScreenedReadings]:
    """Each channel in turn. Exact repeats are dropped, and `meters` learns from what is kept.

    `readings` holds whole units, sorted by `meter` (a row of `meters`) and time, and then with
    the row that is to stand last.
    """
    if readings["channel"].null_count == len(readings):
        yield _screen_channel(readings, meters, "")
        return
    channels = readings["channel"].fill_null("net")
    for channel in sorted(channels.unique().to_pylist(), reverse=True):
        rows = readings.filter(pc.equal(channels, channel))
        yield _screen_channel(rows, meters, "export_" if channel == "export" else "")


def _screen_channel(readings: pa.Table, meters: FileMeters, side: str) -> ScreenedReadings:
    """`side` begins the names of the register's columns for this channel's grid."""
    meter = readings["meter"].to_numpy()
    micros = readings["ts"].cast(pa.int64()).to_numpy()
    verdict = _judge_doubles(readings, meter, micros)
    minute, remainder = np.divmod(micros, MICROSECONDS_PER_MINUTE)
    verdict[(verdict == ReadingFault.KEPT) & (remainder != 0)] = ReadingFault.OFF_GRID

    step = readings["step_minutes"].fill_null(0).to_numpy().copy()
    ceiling_kw = np.zeros(len(meter))
    if len(rows := np.flatnonzero(verdict == ReadingFault.KEPT)):
        kwh = readings["kwh"].to_numpy()[rows]
        verdict[rows], step[rows], ceiling_kw[rows] = _judge(
            meter[rows], minute[rows], kwh, step[rows], meters, side
        )

    bad = np.flatnonzero(verdict > ReadingFault.REPEAT)
    reasons = [REASONS[ReadingFault(verdict[row])].format(ceiling_kw[row]) for row in bad]
    stepped = readings.drop_columns("step_minutes").append_column("step_minutes", pa.array(step))
    return ScreenedReadings(
        kept=stepped.filter(verdict == ReadingFault.KEPT),
        quarantined=readings.take(bad).append_column("reason", pa.array(reasons, pa.string())),
    )


def _judge_doubles(readings: pa.Table, meter: Ints, micros: Ints) -> NDArray[np.uint8]:
    """The last row for a time stands. An earlier one repeats a later one, or conflicts with it."""
    is_replaced = np.append((meter[1:] == meter[:-1]) & (micros[1:] == micros[:-1]), False)
    doubled = np.flatnonzero(is_replaced | np.roll(is_replaced, 1))
    values = readings.select(["meter", "ts", *VALUES]).take(doubled).to_pandas()
    verdict = np.where(is_replaced, ReadingFault.CONFLICT, ReadingFault.KEPT).astype(np.uint8)
    is_estimated = values["is_estimated"].eq(True)
    stands = is_estimated.groupby([values["meter"], values["ts"]]).transform("last")
    verdict[doubled[is_estimated & ~stands]] = ReadingFault.ESTIMATE
    verdict[doubled[values.duplicated(keep="last")]] = ReadingFault.REPEAT
    return verdict


def _judge(
    meter: Ints, minute: Ints, kwh: Floats, stated_step: Ints, meters: FileMeters, side: str
) -> tuple[Ints, Ints, Floats]:
    """Each reading's verdict, step and ceiling."""
    is_first = np.append(True, meter[1:] != meter[:-1])
    unit, present = np.cumsum(is_first) - 1, meter[is_first]
    known = meters.known.iloc[present]
    step_column, phase_column = f"{side}step_minutes", f"{side}phase_minutes"
    likely_step = known["step_minutes"].to_numpy()[unit] if side else 0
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
        [grid.is_doubtful & ~is_stated, minute % step != phase, kw > ceiling_kw * (1 + 1e-9)],
        [ReadingFault.DOUBTFUL, ReadingFault.OFF_GRID, ReadingFault.TOO_HIGH],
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
    """A busy reading for each unit. Among a few, error codes could be a tenth: take the median."""
    # The bits of a positive float sort as it does, so one sort orders by unit and then power.
    bits = kw.clip(max=np.finfo(np.float32).max).astype(np.float32).view(np.uint32)
    ordered = np.sort((unit.astype(np.uint64) << 32) | bits).astype(np.uint32).view(np.float32)
    counts = np.bincount(unit, minlength=units)
    level = np.where(counts >= READINGS_TO_KNOW_A_METER, 0.9, 0.5)
    chosen = np.cumsum(counts) - counts + (level * (counts - 1)).astype(int)
    return np.where(counts > 0, np.append(ordered, np.nan)[chosen], np.nan)
