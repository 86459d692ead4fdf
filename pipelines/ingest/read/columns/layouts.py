"""Other layouts, turned into a row for each reading and a column for each time."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from features.calendar import HALF_HOUR
from pipelines.ingest.read.cells import CellBatch, CellGrid, Row, as_text, batches_of, to_mask
from pipelines.ingest.read.columns import names
from pipelines.ingest.read.columns.names import header_key, header_words, match_rank, meter_unit
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import RefusalError, listed, quoted
from pipelines.ingest.read.values.formats import find_date_format
from pipelines.ingest.read.values.times import MINUTE_US, NOT_MIDNIGHT, is_interval, time_of_day

TIME = r"\d\d?:\d\d(?::00)?(?: ?[ap]m)?"
LABELLED = re.compile(rf"(\D*?)({TIME})(?: ?(?:-|\u2013|to) ?{TIME})?(?:\.1)?(\D*)", re.IGNORECASE)
# A dash with no space or date after it may also begin an offset.
RANGE = (
    r"(?i)^\s*(?P<start>.*?(?P<clock>\d?\d:\d\d(?::\d\d)?(?: ?[ap]m)?)(?:Z|[+-]\d\d:\d\d)?"
    r"(?: ?\(\w+\))?)(?P<dash> ?(?:\x{2013}|to|bis|tot) ?| ?- |[-/])"
    r"(?P<end>(?:\S*\d[ T])?\d?\d:\d\d.*?)\s*$"
)
NUMBERED = re.compile(r"(\D*)(\d{1,4})(\D*)")
PERIOD_WORDS = re.compile(r"(hh|h|p|sp|period|halfhour|hour|interval|slot|t)?")
# The minutes to a column, by the number of columns in a day.
STEP_BY_COUNT = {24: 60, 25: 60, 46: 30, 48: 30, 50: 30, 96: 15, 100: 15, 144: 10, 288: 5}
MIN_SLOTS = 23
DAY_MINUTES = 1440
EVENT_HEADERS = ["event_id", "start", "end", "direction", "price_per_kwh"]
# The reward is the distance of 67.20p and 3.99p from the normal price, 11.76p.
BANDS = {"high": ["turn_down", "0.5544"], "low": ["turn_up", "0.0777"]}


class WideLayout(NamedTuple):
    """A file with a day to a row, and its `grid` as long rows."""

    grid: CellGrid
    form: Form  # the options that the layout settles
    fits_25_hours: bool  # it has room for a day of 25 hours
    has_end_labels: bool


def as_long_rows(grid: CellGrid, form: Form) -> WideLayout | None:
    """Return the layout of a file whose headers differ only by a time or a number, else None."""
    labelled = _groups(grid.headers, LABELLED)
    groups = labelled or _groups(grid.headers, NUMBERED)
    if not groups:
        return None
    slots = max(groups.values(), key=len)
    groups = {name: group for name, group in groups.items() if len(group) == len(slots)}
    labels = [label for _, label in slots]
    if not labelled and all(len(label) == 4 and label[2:] < "60" for label in labels):
        labelled, labels = groups, [f"{label[:2]}:{label[2:]}" for label in labels]
    step, marks, has_end_labels = _times(labels, form) if labelled else _periods(labels)
    role, mark_header = ("ts", "time of day") if labelled else ("period", "period of the day")
    taken = {index for group in groups.values() for index, _ in group}
    kept = [index for index in range(len(grid.headers)) if index not in taken]
    columns = [[index for index, _ in group] for group in groups.values()]
    # A day's total must not be mistaken for the readings.
    daily = {h for h in grid.headers if match_rank(h, "kwh") or match_rank(h, "export_kwh")}
    headers = [f"{h} (per day)" if (h := grid.headers[i]) in daily else h for i in kept]
    headers += [mark_header, *groups]
    long = replace(grid, headers=headers, read=lambda: _melt(grid, kept, marks, columns))
    kind = f"interval-{'end' if has_end_labels else 'start'} times" if labelled else "numbers"
    options = Form(table="readings", step_minutes=step, columns={role: mark_header})
    long.notes["form"] = f"a day to a row, {len(slots)} columns headed by {kind}"
    return WideLayout(long, options, len(slots) * step > DAY_MINUTES, has_end_labels)


def _groups(headers: list[str], pattern: re.Pattern[str]) -> dict[str, list[tuple[int, str]]]:
    groups = defaultdict(list)
    for index, header in enumerate(headers):
        if found := pattern.fullmatch(header):
            name = f"{found[1]} {found[3]}".strip(" _-[]().#")
            name = "value" if PERIOD_WORDS.fullmatch(header_key(name)) else name
            groups[name].append((index, found[2]))
    return {name: group for name, group in groups.items() if len(group) >= MIN_SLOTS}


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
        raise RefusalError("its headers' times are not one even day. Export days from midnight.")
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
        raise RefusalError(f"its {count} numbered columns are no day. Export 24, 48, 50 or 96.")
    return STEP_BY_COUNT[count], [str(number + 1 - first) for number in numbers], False


def split_ranges(grid: CellGrid, form: Form) -> tuple[CellGrid, Form]:
    """Return the grid with any column of ranges, like `17:00 - 17:30`, as starts and ends."""
    timed = [index for index, header in enumerate(grid.headers) if match_rank(header, "ts")]
    timed = [i for i in timed if any(map(NOT_MIDNIGHT.search, grid.texts(i, 200)))]
    for index in timed or range(len(grid.headers)):  # a tariff's hours may be a range too
        texts = pa.array(grid.texts(index, 200), pa.string())
        found = pc.extract_regex(texts, RANGE).drop_null().to_pylist()
        if 2 * len(found) > len(texts) and _are_ranges(found, form):
            break
    else:
        return grid, form

    def read() -> Iterator[CellBatch]:
        for batch in grid.batches():
            start, _, _, end = pc.extract_regex(batch.cells[index], RANGE).flatten()
            cells = [*batch.cells, end]
            cells[index] = pc.coalesce(start, cells[index])
            yield replace(batch, cells=cells)

    header = grid.headers[index]
    name = " ".join(["start time", *sorted(names.CLOCK_WORDS.keys() & header_words(header))])
    headers = [*grid.headers[:index], name, *grid.headers[index + 1 :], "end time"]
    columns = {role: name if each == header else each for role, each in form.columns.items()}
    notes = grid.notes | {"times": f"{quoted(header)} is split into a start time and an end time"}
    split = replace(grid, headers=headers, read=read, notes=notes)
    return split, form.model_copy(update={"columns": columns})


def _are_ranges(found: list[dict[str, str]], form: Form) -> bool:
    _, clock, dash, end = found[0].values()
    is_half_named = any(("m" in e["end"].lower()) > ("m" in e["clock"].lower()) for e in found)
    if "%z" in (form.date_format or "") or is_half_named:  # as in 5:00-5:30 pm
        return False
    if dash not in "-/" or len(end) > 11:
        return True
    # An offset is shared by many times, while an end follows its start.
    is_varied = found[0]["start"] == clock or len({each["end"] for each in found}) > 2
    return is_varied and np.mean([is_interval(e["clock"], e["end"]) for e in found]).item() > 0.8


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
    ids = [re.sub(r"(?i)(?<=\S) *\([km]?wh?\)$", "", header) for header in headers]
    units = {meter_unit(h) if h != name else None for h, name in zip(headers, ids, strict=True)}
    if not all(ids) or len(set(ids)) < len(ids) or len(units) != 1:
        raise RefusalError(f"each meter needs its own id, and all one unit: {listed(headers)}.")
    headers = [*(grid.headers[index] for index in kept), "unit_id", f"value {units.pop() or ''}"]
    grid.notes["form"] = f"a column for each of {len(ids):,} meters"
    return replace(grid, headers=headers, read=lambda: _melt(grid, kept, ids, [meters]))


def _melt(
    grid: CellGrid, kept: list[int], marks: list[str], groups: list[list[int]]
) -> Iterator[CellBatch]:
    """Return a row for each filled slot: the `kept` cells, its mark, and a cell of each family."""
    for batch in grid.batches():
        rows, slots = np.divmod(np.arange(len(batch) * len(marks)), len(marks))
        stacked = [pa.concat_arrays([as_text(batch.cells[i]) for i in each]) for each in groups]
        values = [cells.take(slots * len(batch) + rows) for cells in stacked]
        is_filled = [to_mask(pc.not_equal(pc.utf8_trim_whitespace(cells), "")) for cells in values]
        filled = np.flatnonzero(np.any(is_filled, axis=0))
        days = replace(batch, cells=[batch.cells[index] for index in kept]).take(rows[filled])
        added = [pa.array(marks).take(slots[filled]), *(cells.take(filled) for cells in values)]
        yield replace(days, cells=days.cells + added)


def as_events(grid: CellGrid, form: Form, timezone: str) -> CellGrid | None:
    """Return an event for each spell of a high or low price, or None for another kind of file."""
    keys, batch = [header_key(header) for header in grid.headers], grid.sample
    if not {"tariffdatetime", "tariff"} <= set(keys):
        return None
    dates, _ = find_date_format(grid, [keys.index("tariffdatetime")], form, timezone)
    ts = dates.read(batch.column(keys.index("tariffdatetime"), "ts")).to_arrow().to_pandas()
    band = batch.cells[keys.index("tariff")].to_pandas().str.strip().str.lower().replace("", None)
    rows = pd.DataFrame({"ts": ts.dt.tz_localize(None), "band": band, "row": batch.rows})
    rows = rows.dropna(thresh=2)
    gaps, is_band = rows["ts"].diff(), rows["band"].isin([*BANDS, "normal"])
    if bad := list(rows["row"][~is_band | rows["ts"].isna() | (gaps < HALF_HOUR)]):
        message = "each row needs High, Normal or Low, and a later time than above."
        raise RefusalError(message, bad[0])
    spell = ((rows["band"] != rows["band"].shift()) | (gaps != HALF_HOUR)).cumsum()
    events: list[Row] = []
    for _, each in rows[rows["band"] != "normal"].groupby(spell):
        (start, band, row), end = each.iloc[0], each["ts"].iloc[-1] + HALF_HOUR
        events.append((row, [f"lcl-{len(events) + 1:03}", str(start), str(end), *BANDS[band]]))
    notes = grid.notes | {"form": "Low Carbon London price bands"}
    return replace(grid, headers=EVENT_HEADERS, read=lambda: batches_of(events, 5), notes=notes)
