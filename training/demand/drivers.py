"""Any design's baselines, split by forecasting again with each driver at its usual value."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from features.arrays import Floats
from features.calendar import Calendar
from features.panel import Panel
from training.demand.model import DemandFit

DRIVERS = ("usual", "calendar", "weather", "sun")
WORKING_DAY = {"weekday": 2, "is_working": 1, "holidays_near": 0}  # in the `calendar_days` mart


def split_forecast(fit: DemandFit, panel: Panel, day: date, baseline_kwh: Floats) -> Floats:
    """Return kWh as unit x driver x period, which add up to the fit's `baseline_kwh` of the day.

    The first is the forecast with every other driver as usual. Each of those is then let go in
    turn, and is given the change that it makes.
    """
    ordinary = _as_working_day(panel, day)
    panels = [replace(ordinary, as_usual=DRIVERS[1:])]
    panels += [replace(panel, as_usual=DRIVERS[held:]) for held in (2, 3)]
    kwh = [*(fit.predict(each, day, day)[:, 0] for each in panels), baseline_kwh]
    return np.diff(np.stack(kwh, axis=1, dtype=float), axis=1, prepend=0)


@dataclass(frozen=True)
class _CalendarWithWorkingDay(Calendar):
    working_day: date | None = None

    def is_working(self, day: date) -> bool:
        return day == self.working_day or super().is_working(day)


def _as_working_day(panel: Panel, day: date) -> Panel:
    calendar = _CalendarWithWorkingDay(panel.calendar.timezone, panel.calendar.country, day)
    is_day = np.array(panel.days) == day
    columns = {
        name: np.where(is_day, WORKING_DAY.get(name, values), values)
        for name, values in panel.calendar_days.items()
    }
    return replace(panel, calendar=calendar, calendar_days=columns)
