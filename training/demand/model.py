"""What every demand model offers. A design is chosen; a fit is dated."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from functools import cache
from pathlib import Path
from typing import Protocol, TypeVar

from threadpoolctl import ThreadpoolController

from features.arrays import Floats
from features.panel import Panel

T = TypeVar("T")
THREADS = min(os.cpu_count() or 1, 4)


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


def unit_chunks(panel: Panel, size: int) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, len(panel.unit_ids), size))


def over_chunks(work: Callable[[slice], T], panel: Panel, size: int) -> list[T]:
    """`work` on each chunk of units, in threads: NumPy and LightGBM let go of Python's lock."""
    with ThreadPoolExecutor(THREADS) as pool, _libraries().limit(limits=1, user_api="blas"):
        return list(pool.map(work, unit_chunks(panel, size)))


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
