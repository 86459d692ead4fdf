"""Detect a file's decimal mark and date order. The libraries would guess them silently."""

import math
import re
from collections.abc import Iterable
from datetime import date
from typing import NamedTuple
from unicodedata import normalize

import pyarrow as pa
import pyarrow.compute as pc

from pipelines.ingest.read.cells import CellBatch, CellColumn, CellGrid, clean_cell, matches
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import RefusalError, quoted
from pipelines.ingest.read.values.times import NUMERIC_DATE, DateFormat, split_date

OTHER_MARK = {".": ",", ",": "."}
MARK_NAMES = {".": "point", ",": "comma"}
ACCOUNTING_MINUS = re.compile(r"^\((.+)\)$|^(.+)-$")
CURRENCY = re.compile(r"^([+-]?)[£€$] ?| ?[£€]$")
# By decimal mark: 1,234 may be a little over one or over a thousand, while 1.234,5 is grouped.
AMBIGUOUS = {mark: rf"^[\s(+£€$-]*[1-9]\d{{0,2}}[{mark}]\d{{3}}[^\d.,eE]*$" for mark in OTHER_MARK}
GROUPED = {
    mark: rf"^\s*[+-]?[1-9]\d{{0,2}}([{other} ']\d{{3}})+([{mark}]\d*)?\s*$"
    for mark, other in OTHER_MARK.items()
}
ROWS_TO_VOTE = 50_000
DAY_FIRST_REGIONS = ("Europe/", "Australia/", "Pacific/Auckland", "GB")
ORDER_NAMES = {True: "day first", False: "month first"}

# By a date's three numbers as they are written, the first cell that has it and that cell's row.
NumericDates = dict[tuple[int, ...], tuple[str, int]]


class NumberFormat(NamedTuple):
    """A file's decimal mark, and whether the other mark is known to group thousands."""

    decimal: str = "."
    has_thousands: bool = False

    def read(self, column: CellColumn, suffix: str = "") -> pa.Array:
        """Return a column's finite numbers. A cell may end with a `suffix`, as in `20%`."""
        style = NumberFormat() if pa.types.is_floating(column.cells.type) else self
        values = column.cast(pa.float64()) if style.decimal == "." else None
        if values is not None and pc.all(pc.is_finite(values), min_count=0).as_py():
            return values
        return column.parse(lambda text: style._parse(text, suffix), pa.float64())

    def _parse(self, text: str, suffix: str) -> float:
        text = normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'")
        text = ACCOUNTING_MINUS.sub(r"-\1\2", text)
        text = CURRENCY.sub(r"\1", text.lower().removesuffix(suffix)).strip()
        other = OTHER_MARK[self.decimal]
        if re.match(AMBIGUOUS[other], text) and not self.has_thousands:
            raise ValueError(f"may hold a decimal {MARK_NAMES[other]} or thousands (set decimal)")
        if re.match(GROUPED[self.decimal], text):
            text = re.sub(f"[{other} ']", "", text)
        try:
            number = float(text.replace(",", ".").replace("_", " "))  # Python alone allows 1_000
        except ValueError:
            raise ValueError("is not a number") from None
        if other in text:
            raise ValueError(f"has a decimal {MARK_NAMES[other]}, unlike the rest of the file")
        if not math.isfinite(number):
            raise ValueError("is not a finite number")
        return number


def find_number_format(grid: CellGrid, columns: list[int], form: Form) -> NumberFormat:
    """Return the format of the first batch with a number that only one mark can explain."""
    if form.decimal:
        return NumberFormat(form.decimal, has_thousands=True)
    columns = [index for index in columns if pa.types.is_string(grid.sample.cells[index].type)]
    examples: dict[str, tuple[str, int]] = {}  # by mark, an ambiguous number and its row
    has_hundreds = False
    for batch in grid.batches() if columns else ():
        texts = pa.concat_arrays([batch.cells[index][:ROWS_TO_VOTE] for index in columns])
        is_ambiguous = {mark: matches(texts, AMBIGUOUS[mark]) for mark in OTHER_MARK}
        votes, is_grouped = {}, {}
        for mark, other in OTHER_MARK.items():
            is_decimal = matches(texts, rf"^[^.,]*\d*[{mark}]\d+([eE][+-]?\d+)?[^.,\d]*$")
            has_other = matches(texts, f"[{other}]") & ~is_ambiguous[other]
            is_grouped[mark] = matches(texts, GROUPED[mark]) & has_other
            votes[mark] = int((is_decimal & ~is_ambiguous[mark] | is_grouped[mark]).sum())
            for first in is_ambiguous[mark].nonzero()[0][:1]:
                row = int(batch.rows[first % min(len(batch), ROWS_TO_VOTE)])
                examples.setdefault(mark, (texts[first].as_py(), row))
        if any(votes.values()):
            mark = max(votes, key=votes.__getitem__)
            has_thousands = bool(is_grouped[mark].any()) and not votes[OTHER_MARK[mark]]
            return NumberFormat(mark, has_thousands)
        has_hundreds |= bool(matches(texts, r"^\s*-?[1-9]\d\d\s*$").any())
        if grid.separator in (",", "") and "," not in examples:
            break
        # Semicolons come with decimal commas, and thousands would come with some hundreds.
        if grid.separator == ";" and is_ambiguous[","].sum() > 2 and not has_hundreds:
            return NumberFormat(",")
    # Beside 987, in a file with semicolons, 1.234 is likely to be over a thousand.
    if found := examples.get(",") or (grid.separator == ";" and has_hundreds and examples.get(".")):
        doubt = f"{quoted(found[0])} may hold a decimal mark or a thousands separator"
        raise RefusalError(f"{doubt}. Set decimal=comma or decimal=point.", found[1])
    return NumberFormat()


def find_date_format(
    grid: CellGrid, columns: list[int], form: Form, timezone: str
) -> tuple[DateFormat, str | None]:
    """Return the format and a note of it. The file is read until a day above 12 settles it."""
    if form.date_format:
        return DateFormat(pattern=form.date_format), form.date_format
    if form.day_first is not None:
        return DateFormat(form.day_first), ORDER_NAMES[form.day_first]
    seen = _numeric_dates(grid.sample, columns)
    for batch in grid.batches() if seen else ():
        seen = _numeric_dates(batch, columns) | seen if batch.position else seen
        days_first = [seen[a, b, c] for a, b, c in seen if b <= 12 < a <= 31]
        months_first = [seen[a, b, c] for a, b, c in seen if a <= 12 < b <= 31]
        if days_first and months_first:
            (text, row), other = months_first[0], quoted(days_first[0][0])
            clash = f"{quoted(text)} is month first, but {other} is day first"
            raise RefusalError(f"{clash}. Export it again, or set day_first.", row)
        if days_first or months_first:
            _check_year_is_last(seen, day_first=bool(days_first))
            return DateFormat(bool(days_first), is_inferred=True), ORDER_NAMES[bool(days_first)]
    _check_year_is_last(seen, day_first=True)
    text, row = next((seen[a, b, c] for a, b, c in seen if a != b), ("", 0))
    if not text:
        return DateFormat(), None
    is_usual = timezone.startswith(DAY_FIRST_REGIONS) or "." in text[:3]
    is_american = "/" in text and re.search(r"[ap]m\b", text, re.IGNORECASE)
    is_scattered = _span((c, b, a) for a, b, c in seen) > 10 * _span((c, a, b) for a, b, c in seen)
    if not is_usual or is_american or is_scattered:
        raise RefusalError(f"{quoted(text)} may be month first. Set day_first=true or false.", row)
    note = f"day first (assumed, as usual in {timezone}; if not, set day_first=false)"
    return DateFormat(day_first=True), note


def _numeric_dates(batch: CellBatch, columns: list[int]) -> NumericDates:
    found: NumericDates = {}
    for cells in (batch.cells[i] for i in columns if pa.types.is_string(batch.cells[i].type)):
        texts = pc.unique(cells)
        texts = texts.filter(matches(texts, r"^\D*\d\d?[-/.] ?\d\d?[-/.]"))
        rows = batch.rows[pc.index_in(texts, cells).to_numpy()]
        for text, row in zip(texts.to_pylist(), rows.tolist(), strict=True):
            if numbers := NUMERIC_DATE.fullmatch(split_date(clean_cell(text))[0]):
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
        remedy = "Set date_format, such as %y-%m-%d %H:%M, or day_first if the year is last"
        raise RefusalError(f"{quoted(text)} may begin with its year. {remedy}.", row)
