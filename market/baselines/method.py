"""What a baseline method is, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from enum import Enum, IntEnum, auto

import numpy as np
from numpy.typing import NDArray

from features.arrays import Bools, Floats
from market.baselines.meters import EventWindow, Meters

DayUses = NDArray[np.uint8]


class DayUse(IntEnum):
    """Whether an earlier day is in a baseline, and if not, why."""

    USED = 0
    NOT_NEEDED = auto()
    OTHER_DAY_TYPE = auto()
    OTHER_WEEKDAY = auto()
    EVENT_DAY = auto()
    MISSING_READINGS = auto()
    CLOCK_CHANGE = auto()
    RANKED_HIGH = auto()
    RANKED_LOW = auto()
    MIN_ALIKE = auto()
    TOO_FEW_DAYS = auto()
    TOO_RECENT = auto()
    AFTER_ENROLMENT = auto()


class MethodInput(Enum):
    """An input that is read only for the methods that ask for it."""

    WEATHER = auto()
    NOMINATIONS = auto()
    ENROLMENT = auto()
    CONTROLS = auto()


class Adjustment(Enum):
    """Whose rule moves the baseline by the readings just before an event."""

    ENA = auto()
    BL01 = auto()


@dataclass(frozen=True)
class Baseline:
    """One local day. `kwh` has a column for each half hour, or for each of the window's steps.

    It is NaN where no baseline is possible. The other fields serve the explanation.
    """

    kwh: Floats  # unit x step
    days: list[date] = field(default_factory=list)
    uses: DayUses | None = None  # unit x day
    terms: dict[str, Floats] = field(default_factory=dict)  # they add up to `kwh`
    is_defaulted: Bools | None = None  # unit: the day's own readings stand in
    is_published: Bools | None = None  # unit: it is the forecast that was published beforehand


Estimate = Callable[[Meters, date, EventWindow], Baseline]


@dataclass(frozen=True)
class BaselineMethod:
    name: str
    summary: str
    estimate: Estimate
    history_days: int = 60
    adjustment: Adjustment | None = None
    needs: tuple[MethodInput, ...] = ()
