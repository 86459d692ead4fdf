"""Rolling-origin evaluation: the one rule for when a back-test refits, and what each fit sees."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date

from features.calendar import DAY, days_between

# Called with the number of days in a fold, once that fold is done.
Progress = Callable[[int], None]


@dataclass(frozen=True)
class Fold:
    """One fit, which learns from the days to `train_through` and forecasts `first` to `last`."""

    train_through: date
    first: date
    last: date

    @property
    def days(self) -> list[date]:
        return days_between(self.first, self.last)


def check_lag(lag_days: int) -> None:
    """Raise ValueError if a forecast with this lag would see the readings of its own day."""
    if lag_days < 1:
        raise ValueError(f"lag_days is {lag_days}, so a day would see itself: use 1 or more")


def rolling_origin(
    first: date, last: date, *, lag_days: int, refit_days: int, progress: Progress | None = None
) -> Iterator[Fold]:
    """Yield the folds that cover `first` to `last`, each of `refit_days` but perhaps the last.

    A fold's fit is made at the origin of its first day, when readings are `lag_days` old.
    """
    check_lag(lag_days)
    if refit_days < 1:
        raise ValueError(f"refit_days is {refit_days}: use 1 or more")
    for start in days_between(first, last)[::refit_days]:
        fold = Fold(start - lag_days * DAY, start, min(start + (refit_days - 1) * DAY, last))
        yield fold
        if progress:
            progress(len(fold.days))
