"""What an event asks for and pays, step by step."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from features.arrays import Floats, Ints
from features.calendar import Calendar
from market.baselines.meters import MINUTE, PERIOD_MINUTES, EventWindow
from market.baselines.resample import implied_steps


def problem(event: Any) -> str | None:
    """Why an event cannot be settled, if it cannot."""
    if all(instant == instant.floor("min") for instant in (event.start, event.end)):
        return None
    return (
        f"Event {event.event_id} runs from {event.start:%H:%M:%S} to {event.end:%H:%M:%S} UTC, "
        "but settlement needs whole minutes. Load it again with its times corrected."
    )


@dataclass(frozen=True)
class Contract:
    """`requirements` are the event's rows, each with the `minutes` that it lasts."""

    event_id: str
    window: EventWindow
    price_per_kwh: float
    revenue_per_kwh: float
    required_kw: float
    requirements: pd.DataFrame

    @classmethod
    def of(
        cls,
        event: Any,
        requirements: pd.DataFrame,
        calendar: Calendar,
        step_minutes: int = PERIOD_MINUTES,
    ) -> "Contract":
        """The step is the longest that fits the event's ends and each requirement's step."""
        midnight = calendar.at(calendar.day_of(event.start))
        if why := problem(event):
            raise ValueError(why)
        rows = requirements[(requirements["ts"] >= event.start) & (requirements["ts"] < event.end)]
        minute = ((rows["ts"] - event.start) // MINUTE).to_numpy(int)
        series = pd.factorize(rows["unit_id"])[0]
        rows = rows.assign(minute=minute, minutes=implied_steps(series, minute))
        ends = [(instant - midnight) // MINUTE for instant in (event.start, event.end)]
        step = math.gcd(step_minutes, *ends, *rows["minutes"].unique())
        window = EventWindow(event.start, event.end, event.direction, step)
        terms = event.price_per_kwh, event.revenue_per_kwh, event.required_kw
        price, revenue, required = (np.nan if pd.isna(term) else float(term) for term in terms)
        return cls(event.event_id, window, price, revenue, required, rows)

    @property
    def steps(self) -> int:
        return (self.window.end - self.window.start) // MINUTE // self.window.step_minutes

    def rates_per_kwh(self, unit_ids: pd.Index) -> Floats:
        """Unit x step: the operator's price for the unit, else for the step, else for the event."""
        rates = self._by_step("revenue_per_kwh", unit_ids)
        for fallback in (self._by_step("revenue_per_kwh", None), self.revenue_per_kwh):
            rates = np.where(np.isnan(rates), fallback, rates)
        # Where only some steps were priced, the others were not bought.
        return np.nan_to_num(rates) if self.requirements["revenue_per_kwh"].notna().any() else rates

    def required_kwh(self, unit_ids: pd.Index | None) -> Floats:
        """Unit x step, or with None one row for the portfolio. NaN where nothing is required."""
        kw = np.abs(self._by_step("kw", unit_ids))
        if unit_ids is None:
            kw = np.where(np.isnan(kw), self.required_kw, kw)
        return kw * self.window.step_minutes / 60

    def test_steps(self, unit_ids: pd.Index | None) -> Ints:
        """Unit x step: the first step of the span in which each one's delivery is judged."""
        first = self._by_step("minute", unit_ids) / self.window.step_minutes
        return np.where(np.isnan(first), np.arange(self.steps), first).astype(int)

    def _by_step(self, column: str, unit_ids: pd.Index | None) -> Floats:
        rows, step = self.requirements, self.window.step_minutes
        if unit_ids is None:
            unit = np.where(rows["unit_id"].isna(), 0, -1)
        else:
            unit = unit_ids.get_indexer(rows["unit_id"])
        values = np.full((1 if unit_ids is None else len(unit_ids), self.steps), np.nan)
        first, spans = (rows[name].to_numpy(int) // step for name in ("minute", "minutes"))
        for offset in range(spans.max(initial=0)):
            is_laid = (unit >= 0) & (offset < spans) & (first + offset < self.steps)
            values[unit[is_laid], first[is_laid] + offset] = rows[column].to_numpy(float)[is_laid]
        return values
