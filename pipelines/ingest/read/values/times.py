"""Dates and times in their usual spellings, as microseconds since 1970."""

import re
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from unicodedata import normalize

import numpy as np
import pyarrow as pa

from pipelines.ingest.read.files.grid import Flags, Integers
from pipelines.ingest.read.refusal import RefusalError, quoted
from pipelines.ingest.read.values.cells import (
    MISSING,
    Parsed,
    by_distinct,
    cast_if_plain,
    fault_where,
    first_fault,
    flags,
)

SECOND = 1_000_000
MINUTE, HOUR, DAY = 60 * SECOND, 3_600 * SECOND, 86_400 * SECOND
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
EXCEL_DAYS_TO_1970 = 25_569
# A logger that has lost its clock says 1970.
EARLIEST, LATEST = 3_652 * DAY, 47_482 * DAY
MONTHS = "january february march april may june july august september october november december"
ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2}

YEAR = r"(?P<year>\d{4}|\d\d(?![\d:]))"
WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +")
NUMERIC_DATE = re.compile(rf"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?{YEAR}")
DATES = (
    re.compile(r"(?P<year>\d{4})[-/.](?P<month>\d\d?|[a-z]{3,9})[-/.](?P<day>\d\d?)"),
    re.compile(r"(?P<year>(19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)"),
    re.compile(rf"(?P<day>\d\d?)(st|nd|rd|th|\.)?[-/ ]?(?P<month>[a-z]{{3,9}})\.?,?[-/ ]?{YEAR}"),
    re.compile(rf"(?P<month>[a-z]{{3,9}})\.?[- ]+(?P<day>\d\d?)(st|nd|rd|th)?,?[- ]+{YEAR}"),
)
CLOCK_TIME = re.compile(
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>z|utc|gmt|bst|ces?t)?"
    r" ?(?:(?P<sign>[+-])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?(?:\[[\w/+-]+\])?"
)
# The second half of `17:00 - 17:30`.
UNTIL = r" ?(?:-|\u2013|to) ?\d\d?:\d\d(?::00)?(?: ?[ap]m)?"
NOT_A_TIME = "is not a date and time (for an unusual spelling, set date_format)"


@dataclass(frozen=True)
class Times:
    """Where `is_naive`, a value is what some clock showed; elsewhere it is UTC."""

    values: Integers
    is_naive: Flags
    is_known: Flags
    faults: pa.Array | None


@dataclass(frozen=True)
class DateSpelling:
    """With `is_inferred`, a date that only fits the other order puts the whole file in doubt."""

    day_first: bool | None = None
    is_inferred: bool = False
    pattern: str | None = None
    _seen: dict[str, tuple[int, bool] | None] = field(default_factory=dict, compare=False)

    def read(self, cells: pa.Array, name: str, is_required: bool) -> Times:
        parsed, is_naive = self._read_plain(cells, is_required), None
        if parsed is None:
            kind = pa.struct([("value", pa.int64()), ("is_naive", pa.bool_())])
            both = by_distinct(cells, name, self._parse_once, kind, is_required)
            values, naive = both.values.flatten()
            parsed, is_naive = Parsed(values, both.faults), flags(naive)
        is_known = flags(parsed.values.is_valid())
        if is_naive is None:
            is_naive = is_known & (parsed.values.type.tz is None)
        micros = parsed.values.cast(pa.int64()).fill_null(0).to_numpy()
        is_far = is_known & ((micros < EARLIEST) | (micros >= LATEST))
        far = fault_where(is_far, name, cells, "is not between 1980 and 2099")
        return Times(
            np.where(is_far, 0, micros),
            is_naive & ~is_far,
            is_known & ~is_far,
            first_fault([parsed.faults, far]),
        )

    def _read_plain(self, cells: pa.Array, is_required: bool) -> Parsed | None:
        if is_required and cells.null_count:
            return None
        if pa.types.is_timestamp(cells.type):
            return Parsed(cells)
        for zone in ("UTC", None) if pa.types.is_string(cells.type) and not self.pattern else ():
            if (values := cast_if_plain(cells, pa.timestamp("us", zone))) is not None:
                return Parsed(values)
        return None

    def _parse_once(self, text: str) -> tuple[int, bool] | None:
        if (moment := self._seen.get(text)) is None:
            if len(self._seen) > 200_000:
                self._seen.clear()
            moment = self._seen[text] = self.parse(text)
        return moment

    def parse(self, text: str) -> tuple[int, bool] | None:
        """The time, and whether it lacks a UTC offset."""
        if text.lower() in MISSING:
            return None
        shown, offset = self.as_written(text)
        return shown - (offset or 0), offset is None

    def as_written(self, text: str) -> tuple[int, int | None]:
        """The time that the text shows, and its UTC offset if it has one."""
        if self.pattern:
            return _by_pattern(text, self.pattern)
        text = plain_text(text)
        if counted := _counted(text):
            return counted
        day, rest = self._day(text)
        clock, offset = time_of_day(re.sub(r"^([t_ ,-]|at)+", "", rest) or "0", NOT_A_TIME)
        return (day - EPOCH.date()).days * DAY + clock, offset

    def _day(self, text: str) -> tuple[date, str]:
        if found := NUMERIC_DATE.match(text):
            day, month = self._day_and_month(int(found["a"]), int(found["b"]), text)
        elif found := next(filter(None, (pattern.match(text) for pattern in DATES)), None):
            day, month = int(found["day"]), _month(found["month"])
        else:
            raise ValueError(NOT_A_TIME)
        year = int(found["year"]) + (2000 if len(found["year"]) == 2 else 0)
        try:
            return date(year, month, day), text[found.end() :]
        except ValueError:
            raise ValueError("is not a day of the calendar") from None

    def _day_and_month(self, a: int, b: int, text: str) -> tuple[int, int]:
        if self.day_first is None:
            if a != b and max(a, b) <= 12:
                raise ValueError("may be day first or month first (set day_first)")
            return max(a, b), min(a, b)
        day, month = (a, b) if self.day_first else (b, a)
        if self.is_inferred and 1 <= day <= 12 < month <= 31:
            raise RefusalError(
                f"{quoted(text)} has its day and month in the other order from the dates above, "
                "as when a spreadsheet has converted some. Export it again, or set day_first."
            )
        return day, month


def plain_text(text: str) -> str:
    return WEEKDAY.sub("", " ".join(normalize("NFKC", text).lower().split()))


def time_of_day(text: str, cause: str = "is not a time of day") -> tuple[int, int | None]:
    """Time since midnight, up to 24:00, and the UTC offset if there is one."""
    found = CLOCK_TIME.fullmatch(text)
    if not found:
        raise ValueError(cause)
    hour, minute = int(found["hour"]), int(found["minute"] or 0)
    second = float((found["second"] or "0").replace(",", "."))
    if found["half"] and hour <= 12:
        hour = hour % 12 + (12 if found["half"] == "p" else 0)
    clock = hour * HOUR + minute * MINUTE + round(second * SECOND)
    if minute > 59 or second >= 60 or clock > DAY:
        raise ValueError(cause)
    if found["sign"]:
        offset = int(found["hours"]) * HOUR + int(found["minutes"] or 0) * MINUTE
        return clock, offset if found["sign"] == "+" else -offset
    return clock, ZONE_HOURS[found["zone"]] * HOUR if found["zone"] else None


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    return next((at for at, name in enumerate(MONTHS.split(), 1) if name.startswith(text)), 0)


def _counted(text: str) -> tuple[int, int | None] | None:
    """Unix seconds, milliseconds or finer, or Excel's count of days."""
    if re.fullmatch(r"(1\d{9}|[3-9]\d{8})(\.\d+)?", text):
        return round(float(text) * SECOND), 0
    if re.fullmatch(r"1\d{9}(\d{3}){1,3}", text):
        return int(text.ljust(16, "0")[:16]), 0
    if re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", text):
        days = float(text.replace(",", ".")) - EXCEL_DAYS_TO_1970
        return round(days * 86_400) * SECOND, None
    return None


def _by_pattern(text: str, pattern: str) -> tuple[int, int | None]:
    try:
        moment = datetime.strptime(text, pattern)  # noqa: DTZ007 - the clock is applied later
    except (ValueError, re.error):
        raise ValueError(f"does not fit date_format {quoted(pattern)}") from None
    offset, tick = moment.utcoffset(), timedelta(microseconds=1)
    return (moment.replace(tzinfo=UTC) - EPOCH) // tick, None if offset is None else offset // tick
