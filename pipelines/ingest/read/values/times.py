"""Dates and times in their usual spellings, and the clocks that turn them into UTC.

Arrow parses ISO 8601, and dateutil the rest. A cell's date and time go to dateutil apart, so that
each can be cached: it takes 80 µs a call, and a year of half hours has only 413 different parts.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache, partial
from typing import NamedTuple
from unicodedata import normalize
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from dateutil import parser

from features.arrays import Bools, Ints
from features.calendar import DAY, HOUR
from pipelines.ingest.read.cells import CellColumn, to_mask
from pipelines.ingest.read.form import OFFSET
from pipelines.ingest.read.refusal import RefusalError, quoted

MICROSECOND = timedelta(microseconds=1)
SECOND_US, MINUTE_US = 1_000_000, 60_000_000
HOUR_US, DAY_US = HOUR // MICROSECOND, DAY // MICROSECOND
QUARTER_HOUR_US = 15 * MINUTE_US  # clocks change only on a quarter hour
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
EXCEL_DAYS_TO_1970 = 25_569
# From 1980 to 2099. A logger that has lost its clock says 1970.
MIN_TIME_US, MAX_TIME_US = 3_652 * DAY_US, 47_482 * DAY_US
ZONE_SECONDS = {"UTC": 0, "GMT": 0, "BST": 3600, "CET": 3600, "CEST": 7200}

# dateutil finds a date in almost any text, so it is given only cells of these shapes. After any
# weekday, a date is eight digits or three fields. The rest is one time of day, and not a range.
FIELD = r"(?:\d{1,4}(?!\d)(?:ST|ND|RD|TH)?|[A-Z]{3,9}(?![A-Z]))[-/., ]{0,2}"
DATE_THEN_TIME = re.compile(
    r"(?:(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,? )?"
    rf"(\d{{8}}|{FIELD}{FIELD}(?:\d{{4}}|(?:\d|(?<=[-/.]))\d(?![\d:])))(?:[T_ ,-]|AT)*(.*)"
)
ONE_TIME = re.compile(
    r"\d\d(:?\d\d(:?\d\d([.,]\d+)?)?)? ?([AP]M)? ?(Z|UTC|GMT|BST|CES?T|[+-][01]?\d(:?[0-5]\d)?)?"
)
# The start of a cell that holds a date, for a quick look at the shape of a file.
DATE = re.compile(r"^\W*(\d{1,4}[-/.]\d\d?[-/.]\d\d|\d\d?[- ][A-Za-z]{3,9}[- ]\d\d)")
NOT_MIDNIGHT = re.compile(r"(?<![\d:+])(?!00:00|12:00 ?AM)\d\d?:\d\d")
NUMERIC_DATE = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)")
# Times of day that dateutil would refuse or misread, and how it needs them written.
RESPELLINGS = {
    r"(?:Z|UTC|GMT|BST|CES?T) ?(?=[+-])|\[.*\]$|[()]": "",  # it takes GMT+1 to be behind GMT
    r"^\d(?!\d)|^\d{3}(?![\d:])": r"0\g<0>",  # 930
    r"^(\d\d)[.H](\d\d)": r"\1:\2",  # 17.30
    r"^(\d\d:\d\d)\.": r"\1:",  # 17.30.00
    r"([AP])\.?M\.?": r"\1M",
    r"^((?:1[3-9]|2).*)PM": r"\1",  # 17:30 PM
}
# The minutes by which a clock can be behind UTC. Any other `-hh:mm` is the end of a range.
MINUTES_BEHIND_UTC = {*range(0, 721, 60), 150, 210, 270, 570}
IS_A_RANGE = "may be a range of times or an offset. Space its dash, or set date_format with %z"
NOT_A_TIME = "is not a date and time (for an unusual spelling, set date_format)"


@dataclass(frozen=True)
class Times:
    """Microseconds since 1970: in UTC, or where `is_naive`, as some clock showed them."""

    values: Ints
    is_naive: Bools
    is_known: Bools

    def to_arrow(self) -> pa.Array:
        """Return the times as UTC timestamps, which are null where unknown."""
        mask = None if self.is_known.all() else ~self.is_known
        return pa.array(self.values, mask=mask).cast(pa.timestamp("us", "UTC"))


class DateFormat(NamedTuple):
    """How a file writes its dates: by a strptime `pattern`, or else in any usual way."""

    day_first: bool | None = None
    is_inferred: bool = False  # then a date that fits only the other order refuses the file
    pattern: str | None = None

    def read(self, column: CellColumn) -> Times:
        """Return a column's times."""
        stamps, is_text = self._cast(column), pa.types.is_string(column.cells.type)
        if is_text and not self.pattern and (stamps is None or stamps.type.tz):
            _check_no_ranges(column.cells)
        if stamps is not None:
            is_naive = np.full(len(stamps), stamps.type.tz is None)
            micros = stamps.cast(pa.int64()).fill_null(0).to_numpy()
        else:
            kind = pa.struct({"shown": pa.int64(), "offset": pa.int64()})
            stamps, offset = column.parse(partial(parse_time, self), kind).flatten()
            is_naive = to_mask(offset.is_null())
            micros = stamps.fill_null(0).to_numpy() - offset.fill_null(0).to_numpy()
        is_known = to_mask(stamps.is_valid())
        is_far = is_known & ((micros < MIN_TIME_US) | (micros >= MAX_TIME_US))
        column.reject(is_far, "is not between 1980 and 2099")
        is_known &= ~is_far
        return Times(np.where(is_far, 0, micros), is_naive & is_known, is_known)

    def _cast(self, column: CellColumn) -> pa.Array | None:
        if pa.types.is_timestamp(column.cells.type):
            return column.cast(column.cells.type)
        if self.pattern or not pa.types.is_string(column.cells.type):
            return None
        return column.cast(pa.timestamp("us", "UTC")) or column.cast(pa.timestamp("us"))


def _check_no_ranges(cells: pa.Array) -> None:
    """Refuse ranges among the times. Many share an offset, while an end follows its start."""
    if pc.all(pc.ends_with(cells, "Z")).as_py():
        return
    tails = pc.extract_regex(pc.unique(cells), r"(?P<tail>[ T][\d:.]+ ?-\d\d?:?\d\d)\W*$")
    pairs, ends = pc.unique(tails.flatten()[0]).drop_null().tolist(), dict[str, str]()
    for text in map(str.strip, pairs):
        start, end = text.removeprefix("T").replace(" ", "").split("-")
        if 60 * int(end.replace(":", "")[:-2]) + int(end[-2:]) not in MINUTES_BEHIND_UTC:
            raise RefusalError(f"{quoted(text)} {IS_A_RANGE}.")
        ends |= {end: text} if start.count(":") < 2 and is_interval(start, end) else {}
    if 2 * len(ends) > len(pairs):
        raise RefusalError(f"{quoted(min(ends.values()))} {IS_A_RANGE}.")


def is_interval(start: str, end: str) -> bool:
    """Return whether one time of day is after another, by an hour at most."""
    with suppress(ValueError):
        return 0 < (time_of_day(end)[0] - time_of_day(start)[0]) % DAY_US <= HOUR_US
    return False


@lru_cache(maxsize=200_000)
def parse_time(style: DateFormat, text: str) -> tuple[int, int | None]:
    """Return the time that a cell shows, and its UTC offset or None, both in microseconds."""
    if style.pattern:
        try:
            return _shown_and_offset(datetime.strptime(text, style.pattern))  # noqa: DTZ007
        except (ValueError, re.error):
            raise ValueError(f"does not fit date_format {quoted(style.pattern)}") from None
    if re.fullmatch(r"(1\d{9}|[3-9]\d{8})(\.\d+)?", text):  # Unix seconds
        return round(float(text) * SECOND_US), 0
    if re.fullmatch(r"1\d{9}(\d{3}){1,3}", text):  # Unix milliseconds, or finer
        return int(text.ljust(16, "0")[:16]), 0
    if re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", text):  # Excel's count of days
        days = float(text.replace(",", ".")) - EXCEL_DAYS_TO_1970
        return round(days * DAY.total_seconds()) * SECOND_US, None
    day, clock = split_date(text)
    midnight = (_parse_date(style, day) - EPOCH.date()) // MICROSECOND
    since_midnight, offset = time_of_day(clock or "00:00", NOT_A_TIME)
    return midnight + since_midnight, offset


def split_date(text: str) -> tuple[str, str]:
    """Return a cell's date and its time of day in upper case, or two blanks if it has no date."""
    found = DATE_THEN_TIME.fullmatch(" ".join(normalize("NFKC", text).upper().split()))
    return (found[1], found[2]) if found else ("", "")


@lru_cache(maxsize=40_000)
def _parse_date(style: DateFormat, text: str) -> date:
    if numbers := NUMERIC_DATE.fullmatch(text):
        # dateutil would quietly swap the day and month of a date that fits only the other order.
        day, month = _day_and_month(style, int(numbers[1]), int(numbers[2]), text)
    elif not re.match(r"[12]\d{3}\D|(19|20)\d{6}|.*[A-Z]{3}", text):  # year first, or a named month
        raise ValueError(NOT_A_TIME)
    try:
        if numbers:
            return date(int(numbers[3]) + 2000 * (len(numbers[3]) == 2), month, day)
        return parser.parse(re.sub(r"\W+", " ", text), default=EPOCH, ignoretz=True).date()
    except (ValueError, OverflowError):
        raise ValueError("is not a day of the calendar") from None


def _day_and_month(style: DateFormat, first: int, second: int, text: str) -> tuple[int, int]:
    if style.day_first is None:
        if first != second and max(first, second) <= 12:
            raise ValueError("may be day first or month first (set day_first)")
        return max(first, second), min(first, second)
    day, month = (first, second) if style.day_first else (second, first)
    if style.is_inferred and 1 <= day <= 12 < month <= 31:
        raise RefusalError(f"{quoted(text)} has its day and month the other way. Set day_first.")
    return day, month


@lru_cache(maxsize=100_000)
def time_of_day(text: str, complaint: str = "is not a time of day") -> tuple[int, int | None]:
    """Return the time since midnight, up to 24:00, and its UTC offset or None, in microseconds."""
    text = text.upper()
    for pattern, replacement in RESPELLINGS.items():
        text = re.sub(pattern, replacement, text)
    text, whole_days = re.subn("^24", "00", text)
    with suppress(ValueError, OverflowError):
        if ONE_TIME.fullmatch(text):
            moment = parser.parse(f"1970-01-01 {text}", tzinfos=ZONE_SECONDS)
            shown, offset = _shown_and_offset(moment)
            if 0 <= (shown := shown + whole_days * DAY_US) <= DAY_US:
                return shown, offset
    raise ValueError(complaint)


def _shown_and_offset(moment: datetime) -> tuple[int, int | None]:
    shown, offset = moment.replace(tzinfo=UTC) - EPOCH, moment.utcoffset()
    return shown // MICROSECOND, None if offset is None else offset // MICROSECOND


@dataclass(frozen=True)
class Clock:
    """A time zone, and the positions of the rows in the `first` and `second` of a repeated hour.

    `shift_us` is 1 where an interval's end keeps the offset of its start, so that the last summer
    half hour ends at 02:00 and not at the second 01:00.
    """

    zone: tzinfo = UTC
    name: str = "UTC (GMT all year)"
    first: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    second: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    shift_us: int = 0

    @property
    def is_fixed(self) -> bool:
        """Whether the clock keeps one offset all year."""
        return isinstance(self.zone, timezone)

    def offsets(self, shown: Ints) -> tuple[Ints, Ints]:
        """Return the UTC offsets in microseconds before and after any change at these times.

        They differ only in an hour that is skipped (before < after) or repeated (before > after).
        """
        if isinstance(self.zone, timezone):
            fixed = np.full(len(shown), self.zone.utcoffset(None) // MICROSECOND)
            return fixed, fixed
        quarters = pa.array(shown // QUARTER_HOUR_US).dictionary_encode()
        pairs = [_offsets_at(self.zone, quarter) for quarter in quarters.dictionary.to_pylist()]
        before, after = np.array(pairs, np.int64).reshape(-1, 2).T
        return before[quarters.indices.to_numpy()], after[quarters.indices.to_numpy()]

    def day_lengths(self, midnights: Ints) -> Ints:
        """Return the length in microseconds of the day that begins at each of these times."""
        return DAY_US + self.offsets(midnights)[0] - self.offsets(midnights + DAY_US)[0]

    def to_utc(self, times: Times, column: CellColumn, position: int | None) -> Times:
        """Return the times in UTC, and reject those that this clock skips or cannot place.

        `position` counts the rows before these, or is None if their order shows nothing.
        """
        if not times.is_naive.any():
            return times
        before, after = self.offsets(times.values - self.shift_us)
        is_skipped = times.is_naive & (before < after)
        is_ambiguous = times.is_naive & (before > after)
        if position is not None and is_ambiguous.any():
            positions = position + np.arange(len(before))
            is_second = np.isin(positions, self.second)
            before = np.where(is_second, after, before)
            is_ambiguous &= ~is_second & ~np.isin(positions, self.first)
        skipped = f"never showed on the {self.name} (if the file keeps one offset, set clock)"
        twice = f"showed twice on the {self.name}, and nothing says which is meant (add its offset)"
        column.reject(is_skipped, skipped)
        column.reject(is_ambiguous, twice)
        is_known = times.is_known & ~is_skipped & ~is_ambiguous
        return Times(times.values - before * times.is_naive, np.zeros_like(is_known), is_known)


def parse_clock(name: str, home_zone: str) -> Clock:
    """Return the clock that a value of `Form.clock` names, for a workspace in `home_zone`."""
    if name == "utc":
        return Clock()
    if name == "standard":
        winter = EPOCH.replace(year=2024, tzinfo=ZoneInfo(home_zone))
        offset = min(winter.replace(month=month).utcoffset() or timedelta() for month in (1, 7))
        return Clock(timezone(offset), f"{timezone(offset) if offset else 'GMT'} all year")
    if OFFSET.fullmatch(name):
        return Clock(datetime.strptime(name, "%z").tzinfo or UTC, f"UTC{name} all year")
    zone = home_zone if name == "wall" else name
    return Clock(ZoneInfo(zone), f"wall clock in {zone}")


@lru_cache(maxsize=1 << 18)
def _offsets_at(zone: tzinfo, quarter: int) -> tuple[int, int]:
    shown = EPOCH + quarter * QUARTER_HOUR_US * MICROSECOND
    before, after = (zone.utcoffset(shown.replace(tzinfo=None, fold=fold)) for fold in (0, 1))
    return (before or timedelta()) // MICROSECOND, (after or timedelta()) // MICROSECOND
