"""Whether 03/04/2024 is in April or in March, and whether 04:30-05:00 has an offset or an end.

The libraries would guess, and say nothing.
"""

import re
from collections.abc import Iterable
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

from features.arrays import Ints
from pipelines.ingest.read.files.grid import CellBatch, CellGrid
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import RefusalError, quoted
from pipelines.ingest.read.values.cells import matches, tidy
from pipelines.ingest.read.values.times import (
    IS_A_RANGE,
    MINUTES_BEHIND_UTC,
    NUMERIC_DATE,
    DateSpelling,
    split_date,
)

DAY_FIRST_REGIONS = ("Europe/", "Australia/", "Pacific/Auckland", "GB")
ORDER_NAMES = {True: "day first", False: "month first"}
TIME_DASH_TIME = re.compile(r"(\d\d?)[:.H]?(\d\d)?([:.,\d]*?) ?(?:[AP]M)? ?-(\d\d?):?(\d\d)?")

# By a date's three numbers as they are written, the first cell that has it and that cell's row.
NumericDates = dict[tuple[int, ...], tuple[str, int]]


def find_date_spelling(
    grid: CellGrid, columns: list[int], form: Form, timezone: str
) -> tuple[DateSpelling, str | None]:
    """Return the spelling and a note of it. The file is read until a day above 12 settles it."""
    if form.date_format:
        return DateSpelling(pattern=form.date_format), form.date_format
    for index in columns:
        if pa.types.is_string(grid.sample.cells[index].type):
            _check_no_ranges(grid.sample.cells[index], grid.sample.rows)
    if form.day_first is not None:
        return DateSpelling(form.day_first), ORDER_NAMES[form.day_first]
    seen = _numeric_dates(grid.sample, columns)
    for batch in grid.batches() if seen else ():
        seen = _numeric_dates(batch, columns) | seen if batch.position else seen
        days_first = [seen[a, b, c] for a, b, c in seen if b <= 12 < a <= 31]
        months_first = [seen[a, b, c] for a, b, c in seen if a <= 12 < b <= 31]
        if days_first and months_first:
            raise RefusalError(
                f"{quoted(months_first[0][0])} is month first, but {quoted(days_first[0][0])} in "
                f"row {days_first[0][1]} is day first. Export it again, or set day_first.",
                months_first[0][1],
            )
        if days_first or months_first:
            _check_year_is_last(seen, day_first=bool(days_first))
            return DateSpelling(bool(days_first), is_inferred=True), ORDER_NAMES[bool(days_first)]
    _check_year_is_last(seen, day_first=True)
    text, row = next((seen[a, b, c] for a, b, c in seen if a != b), ("", 0))
    if not text:
        return DateSpelling(), None
    is_usual = timezone.startswith(DAY_FIRST_REGIONS) or "." in text[:3]
    is_american = "/" in text and re.search(r"[ap]m\b", text, re.IGNORECASE)
    is_scattered = _span((c, b, a) for a, b, c in seen) > 10 * _span((c, a, b) for a, b, c in seen)
    if not is_usual or is_american or is_scattered:
        raise RefusalError(
            f"{quoted(text)} may be day first or month first, and no other date settles it. "
            "Set day_first=true or day_first=false.",
            row,
        )
    note = f"day first (assumed, as usual in {timezone}; if not, set day_first=false)"
    return DateSpelling(day_first=True), note


def _check_no_ranges(cells: pa.Array, rows: Ints) -> None:
    """Refuse dated ranges. An offset is shared by many times, while an end follows its start."""
    texts = pc.unique(cells)
    tails = pc.extract_regex(texts, r"(?P<tail>[\d:.]+\D{0,4}-[\d:]+)\W*$").flatten()[0]
    one_of_each = texts.take(pc.index_in(pc.unique(tails).drop_null()[:2_000], tails))
    spellings, ends, impossible = 0, {}, []
    for text in one_of_each.to_pylist():
        if found := TIME_DASH_TIME.fullmatch(split_date(tidy(text))[1]):
            hour, minute, seconds, end_hour, end_minute = found.groups("0")
            start, end = 60 * int(hour) + int(minute), 60 * int(end_hour) + int(end_minute)
            spellings += 1
            if end not in MINUTES_BEHIND_UTC:
                impossible.append(text)
            elif not seconds and 0 < (end - start) % (24 * 60) <= 60:
                ends[end] = text
    if impossible or 2 * len(ends) > spellings:
        text = [*impossible, *ends.values()][0]
        raise RefusalError(f"{quoted(text)} {IS_A_RANGE}.", int(rows[cells.index(text).as_py()]))


def _numeric_dates(batch: CellBatch, columns: list[int]) -> NumericDates:
    found: NumericDates = {}
    for cells in (batch.cells[i] for i in columns if pa.types.is_string(batch.cells[i].type)):
        texts = pc.unique(cells)
        texts = texts.filter(matches(texts, r"^\D*\d\d?[-/.] ?\d\d?[-/.]"))
        rows = batch.rows[pc.index_in(texts, cells).to_numpy()]
        for text, row in zip(texts.to_pylist(), rows.tolist(), strict=True):
            if numbers := NUMERIC_DATE.fullmatch(split_date(tidy(text))[0]):
                found.setdefault(tuple(map(int, numbers.groups())), (text, row))
    return found


def _span(dates: Iterable[tuple[int, ...]]) -> float:
    """Return the days that some (year, month, day) cover, or infinity if one is no date."""
    try:
        days = [date(year if year > 99 else 2000 + year, month, day) for year, month, day in dates]
        return (max(days) - min(days)).days + 1
    except ValueError:
        return float("inf")


def _check_year_is_last(seen: NumericDates, day_first: bool) -> None:
    """Refuse dates such as 24-01-15 and 24-01-16, which are a day apart rather than a year."""
    as_read = _span((c, b, a) if day_first else (c, a, b) for a, b, c in seen)
    if 100 * _span(seen) < as_read < float("inf"):
        text, row = next(iter(seen.values()))
        raise RefusalError(
            f"{quoted(text)} may begin with its year. Set date_format, such as %y-%m-%d %H:%M, "
            "or day_first if the year is last.",
            row,
        )
