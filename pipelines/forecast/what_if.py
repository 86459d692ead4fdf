"""A published day's flexibility model, ready to answer for any event on that day."""

import json
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import cached_property
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd

from features.arrays import Floats, Ints
from features.calendar import DAY, HALF_HOUR
from features.event_terms import SIGNS, STEPS_AFTER
from features.groups import GROUP_EVENT_COLUMNS, GroupHistory
from storage.errors import BadInputError
from storage.files import atomic_write
from storage.runs import RunFiles
from training.flexibility.designs import FlexibilityFit
from training.flexibility.distribution import GroupForecast
from training.flexibility.firm import FirmVolume, caution, firm, unsupported
from training.flexibility.history import between, only
from training.flexibility.inputs import Conditions

PORTFOLIO = "portfolio"
FOLDER = "what_if"
# GSPs and zones are many, so their conditions come from a shorter past, a few at a time.
LESSER_PLACE_DAYS, PLACES_PER_CHUNK = 90, 20


class RefusedError(BadInputError):
    """A request cannot be met. `field` is the input at fault, and `allowed` its range."""

    def __init__(self, field: str, message: str, allowed: str | None = None) -> None:
        super().__init__(message)
        self.field, self.allowed = field, allowed


@dataclass(frozen=True)
class EventRequest:
    """An unknown price or notice takes its typical value."""

    direction: str
    start: datetime
    end: datetime
    price_per_kwh: float | None = None
    notice_hours: float | None = None


@dataclass(frozen=True)
class WhatIf:
    fit: FlexibilityFit
    conditions: Conditions  # of one day, with its dispatched events
    groups: list[str]  # the places that add up to the portfolio
    baseline_kwh: Floats  # place x period: what flexibility is measured against

    @classmethod
    def of(
        cls, fit: FlexibilityFit, history: GroupHistory, groups: list[str], baseline_kwh: Floats
    ) -> "WhatIf":
        """For the last day of `history`, whose places begin with `groups`."""
        day, others = history.days[-1], history.groups[len(groups) :]
        recent = between(history, day - LESSER_PLACE_DAYS * DAY, day)
        parts = [fit.conditions(only(history, groups), day, day)]
        for first in range(0, len(others), PLACES_PER_CHUNK):
            some = only(recent, others[first : first + PLACES_PER_CHUNK])
            parts.append(fit.conditions(some, day, day))
        today = between(history, day, day)
        is_felt = today.events["end"] > history.calendar.at(day) - STEPS_AFTER * HALF_HOUR
        today = replace(today, events=today.events[is_felt])
        return cls(fit, Conditions.joined(parts, today), groups, baseline_kwh)

    @property
    def day(self) -> date:
        return self.conditions.days.first_day

    @property
    def places(self) -> list[str]:
        return self.conditions.days.groups

    @property
    def planned(self) -> pd.DataFrame:
        return self.conditions.days.events

    @cached_property
    def starts(self) -> pd.DatetimeIndex:
        return self.conditions.days.calendar.period_starts(self.day)

    @cached_property
    def answered(self) -> list[str]:
        """The places that have a baseline."""
        return list(compress(self.places, np.isfinite(self.baseline_kwh[:, 0])))

    def members(self, place: str) -> Ints:
        names = [name for name in self.answered if name in self.groups]
        if place in self.answered or (place == PORTFOLIO and names):
            names = [place] if place in self.answered else names
            return np.array([self.places.index(name) for name in names])
        raise RefusedError("location", f"No home is forecast in {place!r}.")

    def given(self, events: pd.DataFrame) -> GroupForecast:
        """Every place's demand if just these events happen."""
        steps = self.fit.terms.steps(replace(self.conditions.days, events=events))
        return self.fit.forecast(self.conditions, steps)

    def asking(self, event: EventRequest, places: list[str]) -> GroupForecast:
        """Every home in those places takes part. Planned events stay, unless they overlap it."""
        if refusal := self.fit.ranges.refusal(**vars(event)):
            field, why = refusal
            raise RefusedError(field, why, self.fit.ranges.allowed(event.direction, field))
        rows = np.unique(np.concatenate([self.members(place) for place in places]))
        asked = pd.DataFrame(
            {"gsp_group": np.array(self.places)[rows], **vars(event), "event_id": "", "share": 1.0}
        )
        beside = self.planned[~self.overlaps(event)]
        return self.given(pd.concat([beside, asked[GROUP_EVENT_COLUMNS]]) if len(beside) else asked)

    def overlaps(self, event: EventRequest) -> pd.Series:
        return (self.planned["start"] < event.end) & (self.planned["end"] > event.start)

    def quantiles(
        self, odds: GroupForecast, direction: str, places: list[str], levels: Floats
    ) -> pd.DataFrame:
        """`gsp_group` (the place), `ts`, `quantile`, `kwh` and `flexibility_kwh`."""
        periods = np.arange(len(self.starts))
        members = [self.members(place) for place in places]
        kwh = np.array([odds.total(rows, 0, periods).quantiles_kwh(levels) for rows in members])
        kwh = kwh.reshape(len(places), len(periods), len(levels))
        baseline_kwh = np.array([self.baseline_kwh[rows].sum(axis=0) for rows in members])
        change_kwh = SIGNS[direction] * (kwh - baseline_kwh.reshape(*kwh.shape[:2], 1))
        place, period, level = np.indices(kwh.shape).reshape(3, -1)
        return pd.DataFrame(
            {
                "gsp_group": np.array(places, object)[place],
                "ts": self.starts[period],
                "quantile": levels[level],
                "kwh": kwh.ravel(),
                "flexibility_kwh": change_kwh.ravel(),
            }
        )

    def window(self, event: EventRequest) -> Ints:
        """The event's periods. A bid needs whole half hours of the one day."""
        edges = self.starts.append(self.starts[-1:] + HALF_HOUR)
        first, stop = edges.get_indexer([event.start, event.end])
        if first < 0 or stop <= first:
            raise RefusedError(
                "start" if first < 0 else "duration_hours",
                f"A bid must start and end on the half hour, within {self.day}. "
                "Bid for each day's part of a window that crosses midnight.",
            )
        return np.arange(first, stop)

    def firm(
        self, odds: GroupForecast, event: EventRequest, rows: Ints, confidence: float
    ) -> FirmVolume:
        if why := unsupported(self.fit.calibration, event.direction, confidence):
            raise RefusedError("confidence", why, f"up to {why.rpartition(' ')[2].rstrip('.')}")
        periods = self.window(event)
        baseline_kwh = self.baseline_kwh[rows][:, periods].sum(axis=0)
        return firm(odds.total(rows, 0, periods), baseline_kwh, event.direction, confidence)

    def notes(self, event: EventRequest, confidence: float | None = None) -> list[str]:
        kind = event.direction.replace("_", "-")
        notes = [note for note in self.fit.ranges.notes() if kind in note]
        if replaced := sorted(set(self.planned["event_id"][self.overlaps(event)])):
            notes.append(f"It is taken to replace the planned {', '.join(replaced)}.")
        if event.end > self.starts[-1] + HALF_HOUR:
            notes.append(f"It runs past midnight, and only its part on {self.day} is shown.")
        if confidence and (doubt := caution(self.fit.calibration, event.direction, confidence)):
            notes.append(doubt)
        return notes

    def save(self, run: RunFiles) -> None:
        with atomic_write(run.folder / FOLDER) as draft:
            self.conditions.save(draft)
            self.fit.save(draft / "fit")
            np.save(draft / "baseline_kwh.npy", self.baseline_kwh)
            (draft / "groups.json").write_text(json.dumps(self.groups))

    @classmethod
    def load(cls, run: RunFiles) -> "WhatIf":
        folder: Path = run.folder / FOLDER
        if not folder.exists():
            why = run.load_json("no_flexibility") or "The run had no readings."
            raise RefusedError("direction", f"No flexibility is forecast for that day. {why}")
        return cls(
            FlexibilityFit.load(folder / "fit"),
            Conditions.load(folder),
            json.loads((folder / "groups.json").read_bytes()),
            np.load(folder / "baseline_kwh.npy"),
        )
