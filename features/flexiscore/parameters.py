"""The parameters of FlexiScore, and a window of local time."""

import re
from dataclasses import dataclass
from typing import Literal

MINUTES_PER_DAY = 1440
STEPS_MINUTES = (30, 60, 90, 120, 180, 240, 360)


@dataclass(frozen=True)
class FlexiScoreParameters:
    """The `[score]` settings that define a score."""

    step_minutes: int = 60
    threshold_kwh: float = 1.0
    edge: Literal["rising", "falling"] = "rising"
    neighbour_minutes: int = 120
    max_autocorrelated_pct: float = 10
    min_days: int = 14
    burn_in: int = 30
    seed: int = 0

    def __post_init__(self) -> None:
        if self.step_minutes not in STEPS_MINUTES:
            steps = ", ".join(map(str, STEPS_MINUTES))
            raise ValueError(f"the step cannot be {self.step_minutes} minutes; use one of {steps}")
        if not self.threshold_kwh > 0:
            raise ValueError(f"the threshold is {self.threshold_kwh} kWh; give one above 0")


@dataclass(frozen=True)
class ClockWindow:
    """A span of the wall clock, in minutes from midnight. It may run past midnight."""

    start: int = 0
    end: int = MINUTES_PER_DAY

    @classmethod
    def parse(cls, text: str) -> "ClockWindow":
        """Return the window written as `16:00-19:00`, or raise ValueError."""
        found = re.fullmatch(r"(\d\d?):([0-5]\d) ?- ?(\d\d?):([0-5]\d)", text.strip())
        if found:
            start, end = (60 * int(found[group]) + int(found[group + 1]) for group in (1, 3))
            if start != end and start < MINUTES_PER_DAY and end <= MINUTES_PER_DAY:
                return cls(start, end)
        raise ValueError(f"{text!r} is not a window of local time such as 16:00-19:00")

    def __str__(self) -> str:
        return "-".join(f"{edge // 60:02d}:{edge % 60:02d}" for edge in (self.start, self.end))

    def __contains__(self, minute: int) -> bool:
        return (minute - self.start) % MINUTES_PER_DAY < self.minutes

    @property
    def minutes(self) -> int:
        return (self.end - self.start) % MINUTES_PER_DAY or MINUTES_PER_DAY

    def steps(self, step_minutes: int) -> list[bool]:
        """Return whether each of a day's steps is in the window."""
        if self.start % step_minutes or self.end % step_minutes:
            raise ValueError(
                f"the window {self} cuts through steps of {step_minutes} minutes; "
                "move its ends, or choose a step that fits them"
            )
        return [minute in self for minute in range(0, MINUTES_PER_DAY, step_minutes)]
