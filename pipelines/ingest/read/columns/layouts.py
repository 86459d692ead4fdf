"""A day to a row, or a meter to a column, turned into a row for each reading."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipelines.ingest.read.columns.names import METER_UNITS, header_key, match_rank, meter_unit
from pipelines.ingest.read.files.grid import CellBatch, CellGrid
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import RefusalError, listed, quoted
from pipelines.ingest.read.values.cells import as_text, to_mask
from pipelines.ingest.read.values.times import MINUTE_US, UNTIL, time_of_day

TIME = r"\d\d?:\d\d(?::00)?(?: ?[ap]m)?"
LABELLED = re.compile(rf"(\D*?)({TIME})(?:{UNTIL})?(?:\.1)?(\D*)", re.IGNORECASE)
NUMBERED = re.compile(r"(\D*)(\d{1,4})(\D*)")
PERIOD_WORDS = re.compile(r"(hh|h|p|sp|period|halfhour|hour|interval|slot|t)?")
# The minutes to a column, by the number of columns in a day.
STEP_BY_COUNT = {24: 60, 25: 60, 46: 30, 48: 30, 50: 30, 96: 15, 100: 15, 144: 10, 288: 5}
MIN_SLOTS = 23
DAY_MINUTES = 1440


@dataclass(frozen=True)
class WideLayout:
    """A file with a day to a row, and its `grid` as long rows."""

    grid: CellGrid
    form: Form  # the options that the layout settles
    has_spare: bool  # it has room for a day of 25 hours
    description: str
    has_end_labels: bool


def as_long_rows(grid: CellGrid, form: Form) -> WideLayout | None:
    """Return the layout of a file whose headers differ only by a time or a number, else None."""
    labelled = _families(grid.headers, LABELLED)
    families = labelled or _families(grid.headers, NUMBERED)
    if not families:
        return None
    slots = max(families.values(), key=len)
    families = {name: family for name, family in families.items() if len(family) == len(slots)}
    labels = [label for _, label in slots]
    if not labelled and all(len(label) == 4 and label[2:] < "60" for label in labels):
        labelled, labels = families, [f"{label[:2]}:{label[2:]}" for label in labels]
    step, marks, has_end_labels = _times(labels, form) if labelled else _periods(labels)
    role, mark_header = ("ts", "time of day") if labelled else ("period", "period of the day")
    taken = {index for family in families.values() for index, _ in family}
    kept = [index for index in range(len(grid.headers)) if index not in taken]
    columns = [[index for index, _ in family] for family in families.values()]
    headers = [*(_daily(grid.headers[index]) for index in kept), mark_header, *families]
    long = replace(grid, headers=headers, read=lambda: _melt(grid, kept, marks, columns))
    kind = f"interval-{'end' if has_end_labels else 'start'} times" if labelled else "numbers"
    return WideLayout(
        long,
        Form(table="readings", step_minutes=step, columns={role: mark_header}),
        len(slots) * step > DAY_MINUTES,
        f"a day to a row, {len(slots)} columns headed by {kind}",
        has_end_labels,
    )


def _families(headers: list[str], pattern: re.Pattern[str]) -> dict[str, list[tuple[int, str]]]:
    families = defaultdict(list)
    for index, header in enumerate(headers):
        if found := pattern.fullmatch(header):
            name = f"{found[1]} {found[3]}".strip(" _-[]().#")
            name = "value" if PERIOD_WORDS.fullmatch(header_key(name)) else name
            families[name].append((index, found[2]))
    return {name: family for name, family in families.items() if len(family) >= MIN_SLOTS}


def _daily(header: str) -> str:
    """Return a header by which a day's total cannot be mistaken for the readings."""
    is_energy = match_rank(header, "kwh") or match_rank(header, "export_kwh")
    return f"{header} (whole day)" if is_energy else header


def _times(labels: list[str], form: Form) -> tuple[int, list[str], bool]:
    """Return the step in minutes, each column's starting time, and whether the labels were ends."""
    try:
        minutes = [time_of_day(label)[0] // MINUTE_US for label in labels]
    except ValueError:
        raise RefusalError("its headers hold times past 24:00. Number the periods.") from None
    if sum(np.diff(minutes) < 0) > len(minutes) / 2:
        step, marks, has_end_labels = _times(labels[::-1], form)
        return step, marks[::-1], has_end_labels
    step = abs(minutes[1] - minutes[0])
    if not 1 <= step <= 60 or len(set(minutes)) * step != DAY_MINUTES or minutes[0] > step:
        raise RefusalError(
            f"its times of day, from {quoted(labels[0])} to {quoted(labels[-1])}, do not run "
            "evenly through one day from midnight. Export the whole day, or a row for each reading."
        )
    has_end_labels = minutes[0] == step
    if has_end_labels:
        shift = 0 if form.stamp == "start" else step
        minutes = [(minute or DAY_MINUTES) - shift for minute in minutes]
    return step, [f"{minute // 60:02}:{minute % 60:02}" for minute in minutes], has_end_labels


def _periods(labels: list[str]) -> tuple[int, list[str], bool]:
    numbers = [int(label) for label in labels]
    first, count = min(numbers), len(numbers)
    is_unbroken = first <= 1 and sorted(numbers) == list(range(first, first + count))
    if count not in STEP_BY_COUNT or not is_unbroken:
        raise RefusalError(
            f"its {count} numbered columns are not the periods of a day. "
            "Export 46, 48 or 50 half hours, 24 hours or 96 quarter hours."
        )
    return STEP_BY_COUNT[count], [str(number + 1 - first) for number in numbers], False


def stack_meters(grid: CellGrid, form: Form) -> CellGrid:
    """Return long rows. Each column that is neither a time nor named in the form is a meter."""
    keys = {header_key(header) for header in form.columns.values()}
    kept, meters = [], []
    for index, header in enumerate(grid.headers):
        is_time = any(match_rank(header, role) for role in ("ts", "date", "period"))
        if is_time or header_key(header) in keys:
            kept.append(index)
        elif header or grid.texts(index):
            meters.append(index)
    headers = [grid.headers[index] for index in meters]
    ids = [_without_unit(header) for header in headers]
    units = {meter_unit(h) if h != name else None for h, name in zip(headers, ids, strict=True)}
    if not all(ids) or len(set(ids)) < len(ids) or len(units) != 1:
        raise RefusalError(
            f"each meter's column needs its own id, and all one unit, but it has {listed(headers)}."
            " Correct the header, or leave meters_in_columns out."
        )
    return replace(
        grid,
        headers=[*(grid.headers[index] for index in kept), "unit_id", f"value {units.pop() or ''}"],
        read=lambda: _melt(grid, kept, ids, [meters]),
        notes=grid.notes | {"form": f"a column for each of {len(ids):,} meters"},
    )


def _without_unit(header: str) -> str:
    """Return `Flat 2` for `Flat 2 (kWh)`."""
    name, _, unit = header.rpartition("(")
    return name.strip() if name and header_key(unit) in METER_UNITS else header


def _melt(
    grid: CellGrid, kept: list[int], marks: list[str], families: list[list[int]]
) -> Iterator[CellBatch]:
    """Return a row for each filled slot: the `kept` cells, its mark, and a cell of each family."""
    for batch in grid.batches():
        rows, slots = np.divmod(np.arange(len(batch) * len(marks)), len(marks))
        stacked = [pa.concat_arrays([as_text(batch.cells[i]) for i in each]) for each in families]
        values = [cells.take(slots * len(batch) + rows) for cells in stacked]
        is_filled = [to_mask(pc.not_equal(pc.utf8_trim_whitespace(cells), "")) for cells in values]
        filled = np.flatnonzero(np.any(is_filled, axis=0))
        days = replace(batch, cells=[batch.cells[index] for index in kept]).take(rows[filled])
        added = [pa.array(marks).take(slots[filled]), *(cells.take(filled) for cells in values)]
        yield replace(days, cells=days.cells + added)
