"""What every demand model implements, and the views of a panel that the models share.

A design is a model with its hyperparameters. A fit is a design trained at one forecast origin.
"""

from collections.abc import Iterator
from datetime import date
from typing import Protocol

import numpy as np

from features.arrays import Floats
from features.panel import Panel, ReadingFlag


class DemandFit(Protocol):
    """A demand model that has been trained."""

    def predict(self, panel: Panel, first: date, last: date) -> Floats:
        """Return the baselines of the delivery days in kWh, as unit x day x period, in float32.

        Each day sees the readings known at its own origin, and no weather of a later day.
        Periods that a day lacks are NaN, as is a unit with no usable history.
        """


class DemandDesign(Protocol):
    """A demand model that can be back-tested."""

    @property
    def name(self) -> str: ...

    @property
    def history_days(self) -> int:
        """The days of readings that it needs before a delivery day."""

    def fit(self, panel: Panel, lag_days: int) -> DemandFit:
        """Train on a panel that ends at the origin, to forecast `lag_days` after its end."""


def unit_chunks(panel: Panel, size: int, within: slice = slice(None)) -> Iterator[slice]:
    """Yield slices of up to `size` units that cover the panel, or the units `within` it."""
    first, end, _ = within.indices(len(panel.unit_ids))
    return (slice(start, min(start + size, end)) for start in range(first, end, size))


def sample_units(panel: Panel, count: int, rng: np.random.Generator) -> Panel:
    """Return up to `count` of the panel's units, drawn at random and kept in order."""
    return panel.select(np.sort(rng.permutation(len(panel.unit_ids))[:count]))


def days_with_readings(panel: Panel) -> list[date]:
    """Return the days on which any unit has a reading."""
    has_reading = panel.flags.max(axis=0, initial=ReadingFlag.MISSING).any(axis=1)
    return [panel.days[index] for index in np.flatnonzero(has_reading)]


def target_kwh(panel: Panel) -> Floats:
    """Return the readings that a baseline should match: NaN if estimated or on an event day."""
    is_target = (panel.flags == ReadingFlag.METERED.value) & ~panel.is_event_day[:, :, None]
    return np.where(is_target, panel.kwh, np.nan)
