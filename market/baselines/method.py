"""What a baseline method is, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from enum import Enum, IntEnum, auto
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from features.arrays import Bools, Floats
from market.baselines.meters import EventWindow, Meters

DayUses = NDArray[np.uint8]  # unit x day, of `DayUse`


class DayUse(IntEnum):
    """Whether an earlier day is in a baseline and, if not, why. An explanation shows `text`."""

    text: str

    def __new__(cls, code: int, text: str = "") -> Self:
        member = int.__new__(cls, code)
        member._value_, member.text = code, text
        return member

    USED = 0, "used"
    NOT_NEEDED = 1, "not needed"
    OTHER_DAY_TYPE = 2, "another type of day"
    OTHER_WEEKDAY = 3, "another weekday"
    EVENT_DAY = 4, "an event day"
    MISSING_READINGS = 5, "readings missing or estimated"
    CLOCK_CHANGE = 6, "the clocks changed"
    RANKED_HIGH = 7, "among the highest"
    RANKED_LOW = 8, "among the lowest"
    DISSIMILAR = 9, "least like the day itself"
    TOO_FEW_DAYS = 10, "eligible, but there are too few"
    TOO_RECENT = 11, "its readings had not arrived yet"
    AFTER_ENROLMENT = 12, "after enrolment"


class MethodInput(Enum):
    """An input that is read, and watched for changes, only for the methods that need it."""

    WEATHER = auto()
    NOMINATIONS = auto()
    ENROLMENT = auto()
    CONTROLS = auto()
    PUBLISHED_FORECAST = auto()
    ASSETS = auto()
    SUN = auto()


class MissingTermError(ValueError):
    """A rule lacks a value that only the user can give. The message says which, and where."""


class Adjustment(Enum):
    """An in-day adjustment. Its value names the readings by which it moves the baseline."""

    ENA = "the two hours before the start"
    BL01 = "the three hours that end an hour before the day's first event"


@dataclass(frozen=True)
class Baseline:
    """The unadjusted baseline of one local day. Only `kwh` is required.

    It has a column for each period, or for each step of the window's length, and is NaN where no
    baseline is possible. `days`, `uses` and `terms` serve the explanation and the statement.
    """

    kwh: Floats  # unit x step
    days: list[date] = field(default_factory=list)
    uses: DayUses | None = None
    terms: dict[str, Floats] = field(default_factory=dict)  # they add up to `kwh`
    is_defaulted: Bools | None = None  # unit: its baseline is the day's own readings
    is_published: Bools | None = None  # unit: it is the forecast that was published beforehand


@dataclass(frozen=True)
class BaselineMethod:
    """A baseline rule under its name, with all that the rest of settlement knows about it."""

    name: str
    rule: Callable[..., Baseline]  # called as rule(meters, day, window, **options)
    history_days: int = 60  # how many earlier days of readings it is given
    options: dict[str, Any] = field(default_factory=dict)
    needs: tuple[MethodInput, ...] = ()
    uses_window: bool = False  # the rule's result depends on the event's hours
    adjusted_by: Adjustment = Adjustment.ENA  # the adjustment that `NAME-adjusted` takes
    adjustment: Adjustment | None = None  # the one in force
    summary: str = ""  # by default, the first paragraph of the rule's docstring
    customer_text: str = ""  # for statements; by default, they list the days used
    source_hash: str = ""  # of the file that holds a user's own rule

    @property
    def is_by_unit(self) -> bool:
        """Whether a unit's baseline is the same whichever other meters it is worked out beside."""
        # Neighbours show the sun, and a user's rule may do anything.
        return not (MethodInput.SUN in self.needs or self.source_hash)

    def estimate(self, meters: Meters, day: date, window: EventWindow) -> Baseline:
        """Return the day's unadjusted baseline."""
        return self.rule(meters, day, window, **self.options)

    def describe(self) -> str:
        """Return the summary, with each option that it names in backticks replaced by its value."""
        words = (self.rule.__doc__ or self.name).split("\n\n")[0].split()
        sentence = " ".join(words).removeprefix("Return ")
        text = self.summary or sentence[0].upper() + sentence[1:]
        for name, value in self.options.items():
            text = text.replace(f"`{name}`", str(value))
        return text
