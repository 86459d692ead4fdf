"""What an event asks for and pays, step by step."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from features.arrays import Floats, Ints
from features.calendar import Calendar
from market.baselines.meters import MINUTE, EventWindow, implied_steps


class SettlementEvent(NamedTuple):
    """A row of the events mart. A term that was not given is NaN."""

    position: int  # its label in the table that it came from
    event_id: str
    start: pd.Timestamp
    end: pd.Timestamp
    direction: str
    price_per_kwh: float
    revenue_per_kwh: float
    notice_hours: float
    location: str | float
    required_kw: float
    service: str
    status: str
    enrolment: str | float
    product: str | float
    first_date: date
    last_date: date

    @property
    def timing_error(self) -> str | None:
        """Return why the event's times cannot be settled, or None if they can."""
        if all(instant == instant.floor("min") for instant in (self.start, self.end)):
            return None
        return (
            f"Event {self.event_id} runs from {self.start:%H:%M:%S} to {self.end:%H:%M:%S} UTC, "
            "but settlement needs whole minutes. Load it again with its times corrected."
        )


def each_event(events: pd.DataFrame) -> Iterator[SettlementEvent]:
    """Yield the rows of a table of events."""
    return map(SettlementEvent._make, events[list(SettlementEvent._fields[1:])].itertuples())


@dataclass(frozen=True)
class Contract:
    """An event's window, prices and requirements. Each requirement has its length in `minutes`."""

    event: SettlementEvent
    window: EventWindow
    requirements: pd.DataFrame

    @property
    def steps(self) -> int:
        return (self.window.end - self.window.start) // MINUTE // self.window.step_minutes

    @property
    def has_every_step(self) -> bool:
        """Whether each step has a requirement of its own for the whole portfolio."""
        return not np.isnan(self._by_step("kw", None)).any()

    def rates_per_kwh(self, unit_ids: pd.Index) -> Floats:
        """Return the operator's price as unit x step: the unit's, else the step's or event's."""
        rates = self._by_step("revenue_per_kwh", unit_ids)
        for fallback in (self._by_step("revenue_per_kwh", None), self.event.revenue_per_kwh):
            rates = np.where(np.isnan(rates), fallback, rates)
        # Where only some steps were priced, the others were not bought.
        return np.nan_to_num(rates) if self.requirements["revenue_per_kwh"].notna().any() else rates

    def required_kwh(self, unit_ids: pd.Index | None) -> Floats:
        """Return unit x step, or for None the portfolio's row. NaN where nothing is required."""
        kw = np.abs(self._by_step("kw", unit_ids))
        if unit_ids is None:
            kw = np.where(np.isnan(kw), self.event.required_kw, kw)
        return np.asarray(kw * self.window.step_minutes / 60)

    def accepted(self) -> tuple[Floats, Floats]:
        """Return the portfolio's accepted kWh and its price in each step, NaN where not given."""
        kwh, rates = self.required_kwh(None)[0], self._by_step("revenue_per_kwh", None)[0]
        # Where only some steps have a volume, the others were not bought.
        kwh = kwh if np.isnan(kwh).all() else np.nan_to_num(kwh)
        return kwh, np.where(np.isnan(rates), self.event.revenue_per_kwh, rates)

    def judged_steps(self, unit_ids: pd.Index | None) -> Ints:
        """Return, as unit x step, the first step of the span over which delivery is judged."""
        first = self._by_step("minute", unit_ids) / self.window.step_minutes
        return np.where(np.isnan(first), np.arange(self.steps), first).astype(int)

    def _by_step(self, column: str, unit_ids: pd.Index | None) -> Floats:
        rows, step = self.requirements, self.window.step_minutes
        if unit_ids is None:
            unit = np.where(rows["unit_id"].isna(), 0, -1)
        else:
            unit = unit_ids.get_indexer(pd.Index(rows["unit_id"]))
        values = np.full((1 if unit_ids is None else len(unit_ids), self.steps), np.nan)
        first, spans = (rows[name].to_numpy(int) // step for name in ("minute", "minutes"))
        for offset in range(spans.max(initial=0)):
            is_laid = (unit >= 0) & (offset < spans) & (first + offset < self.steps)
            values[unit[is_laid], first[is_laid] + offset] = rows[column].to_numpy(float)[is_laid]
        return values


def event_contract(
    event: SettlementEvent, requirements: pd.DataFrame, calendar: Calendar, max_step_minutes: int
) -> Contract:
    """Return the event's contract, at the longest step that fits its ends and its requirements."""
    if event.timing_error:
        raise ValueError(event.timing_error)
    rows = requirements[(requirements["ts"] >= event.start) & (requirements["ts"] < event.end)]
    minute = ((rows["ts"] - event.start) // MINUTE).to_numpy(int)
    series = pd.factorize(rows["unit_id"])[0]
    rows = rows.assign(minute=minute, minutes=implied_steps(series, minute))
    midnight = calendar.at(calendar.day_of(event.start))
    ends = [(instant - midnight) // MINUTE for instant in (event.start, event.end)]
    step = math.gcd(max_step_minutes, *ends, *rows["minutes"].unique())
    return Contract(event, EventWindow(event.start, event.end, event.direction, step), rows)
