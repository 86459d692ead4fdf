"""What every demand model offers. A design is chosen; a fit is dated."""

from collections.abc import Callable, Iterator
from datetime import date
from pathlib import Path
from typing import Protocol, TypeVar

from features.arrays import Floats
from features.panel import Panel
from features.threads import thread_map

T = TypeVar("T")


class DemandFit(Protocol):
    def predict(self, panel: Panel, first: date, last: date) -> Floats:
        """Baselines in kWh: unit x day x 50 in period order, float32.

        Each day sees the readings through its own origin and no later temperature than its
        own. Unused slots are NaN, as is a unit with no usable history.
        """

    def save(self, folder: Path) -> None: ...


class DemandDesign(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def params(self) -> dict[str, float | int | str]: ...

    @property
    def history_days(self) -> int:
        """How many days of panel it wants before the day to be forecast."""

    def fit(self, panel: Panel, lag_days: int) -> DemandFit:
        """Learn from a panel that ends at the origin, to forecast `lag_days` after it."""

    def load(self, folder: Path) -> DemandFit: ...


def check_lag(lag_days: int) -> None:
    if lag_days < 1:
        raise ValueError(f"lag_days is {lag_days}, so a day would see itself: use 1 or more")


def unit_chunks(panel: Panel, size: int, within: slice = slice(None)) -> Iterator[slice]:
    first, end, _ = within.indices(len(panel.unit_ids))
    return (slice(start, min(start + size, end)) for start in range(first, end, size))


def over_chunks(work: Callable[[slice], T], panel: Panel, size: int) -> list[T]:
    return thread_map(work, unit_chunks(panel, size))
