"""A published day's flexibility model, ready to forecast any event on that day."""

import json
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints
from features.calendar import DAY, HALF_HOUR
from features.event_terms import SIGNS, STEPS_AFTER, Columns, event_columns, step_columns
from features.groups import GroupHistory
from features.membership import in_places
from storage.errors import BadInputError
from storage.files import atomic_write
from storage.runs import RunFiles
from training.flexibility.caveats import caveats
from training.flexibility.designs import FlexibilityFit
from training.flexibility.distribution import (
    FirmVolume,
    GroupForecast,
    confidence_violation,
    confidence_warning,
    firm_volume,
)
from training.flexibility.group_features import GroupFeatures
from training.flexibility.history import select_days, select_groups
from training.flexibility.ranges import EventRequest

PORTFOLIO = "portfolio"
FOLDER = "what_if"
# GSPs and zones are many, so their features come from a shorter past, a few at a time.
SMALL_PLACE_DAYS, PLACES_PER_CHUNK = 90, 20


class RefusedError(BadInputError):
    """A request cannot be met. `field` is the input at fault, and `allowed` its range."""

    def __init__(self, field: str, message: str, allowed: str | None = None) -> None:
        super().__init__(message)
        self.field, self.allowed = field, allowed


def sum_by_place(cells: pd.DataFrame, kwh: Floats, places: list[str]) -> Floats:
    """Return the sums of cells' `kwh` as place x period, with NaN for a place that has no cell."""
    is_in = in_places(cells, places)
    return np.where(is_in.any(axis=1, keepdims=True), is_in @ kwh, np.nan)


@dataclass(frozen=True)
class WhatIf:
    """A fit, with every place's features for one delivery day."""

    fit: FlexibilityFit
    features: GroupFeatures  # of one day, with its dispatched events
    groups: list[str]  # the places that add up to the portfolio
    baseline_kwh: Floats  # place x period: what flexibility is measured against

    @classmethod
    def of(
        cls, fit: FlexibilityFit, history: GroupHistory, groups: list[str], baseline_kwh: Floats
    ) -> "WhatIf":
        """Return the model for the last day of `history`, whose places begin with `groups`."""
        day, others = history.days[-1], history.groups[len(groups) :]
        recent = select_days(history, day - SMALL_PLACE_DAYS * DAY, day)
        chunks = [select_groups(history, groups)]
        for first in range(0, len(others), PLACES_PER_CHUNK):
            chunks.append(select_groups(recent, others[first : first + PLACES_PER_CHUNK]))
        parts = [fit.features(chunk, day, day, chunk) for chunk in chunks]
        today = select_days(history, day, day)
        is_in_effect = today.events["end"] > history.calendar.at(day) - STEPS_AFTER * HALF_HOUR
        today = replace(today, events=today.events[is_in_effect])
        return cls(fit, GroupFeatures.concatenate(parts, today), groups, baseline_kwh)

    @property
    def day(self) -> date:
        return self.features.totals.first_day

    @property
    def places(self) -> list[str]:
        return self.features.totals.groups

    @property
    def planned(self) -> pd.DataFrame:
        """The dispatched events that touch the day, or whose rebound does."""
        return self.features.totals.events

    @cached_property
    def _planned(self) -> Columns:
        return event_columns(self.features.totals)

    @cached_property
    def starts(self) -> pd.DatetimeIndex:
        return self.features.totals.calendar.period_starts(self.day)

    @cached_property
    def places_with_baseline(self) -> list[str]:
        has_homes = np.isfinite(self.baseline_kwh[:, 0]) & self.features.has_baseline[:, 0, 0]
        return list(compress(self.places, has_homes))

    def members(self, place: str) -> Ints:
        """Return the rows of `places` that add up to a place, or to the portfolio."""
        if place in self.places_with_baseline:
            return np.array([self.places.index(place)])
        names = [name for name in self.places_with_baseline if name in self.groups]
        if place == PORTFOLIO and names:
            return np.array([self.places.index(name) for name in names])
        raise RefusedError("location", f"No home is forecast in {place!r}.")

    def forecast_events(self, events: pd.DataFrame) -> GroupForecast:
        """Return every place's demand if just these events happen."""
        steps = self.fit.terms.steps(replace(self.features.totals, events=events))
        return self.fit.forecast(self.features, steps)

    def forecast_request(self, event: EventRequest, places: list[str]) -> GroupForecast:
        """Return every place's demand if all homes in `places` take part in the event.

        Planned events stay, unless they overlap it.
        """
        if violation := self.fit.ranges.violation(event):
            raise RefusedError(*violation)
        rows = np.unique(np.concatenate([self.members(place) for place in places]))
        totals, is_kept = self.features.totals, ~self.overlaps(event)
        own = event.columns([self.places[row] for row in rows], totals.calendar.timezone)
        events = {name: np.append(self._planned[name][is_kept], own[name]) for name in own}
        steps = step_columns(totals, events, self.fit.terms.hour_starts_at)
        return self.fit.forecast(self.features, steps)

    def overlaps(self, event: EventRequest) -> Bools:
        """Return whether each planned event overlaps this one."""
        starts, ends = self._planned["start_s"], self._planned["end_s"]
        return (starts < event.end.timestamp()) & (ends > event.start.timestamp())

    def quantiles(
        self, forecast: GroupForecast, direction: str, places: list[str], levels: Floats
    ) -> pd.DataFrame:
        """Return rows of `gsp_group` (the place), `ts`, `quantile`, `kwh` and `flexibility_kwh`."""
        keys = self.quantile_keys(places, levels)
        return keys.assign(**self.quantile_values(forecast, direction, places, levels))

    def quantile_keys(self, places: list[str], levels: Floats) -> pd.DataFrame:
        """Return the first three columns of `quantiles`, which no event changes."""
        keys = [pd.Index(places, dtype="str"), self.starts, pd.Index(levels)]
        names = ["gsp_group", "ts", "quantile"]
        return pd.MultiIndex.from_product(keys, names=names).to_frame(index=False)

    def quantile_values(
        self, forecast: GroupForecast, direction: str, places: list[str], levels: Floats
    ) -> dict[str, Floats]:
        """Return the last two columns of `quantiles`."""
        periods = np.arange(len(self.starts))
        members = [self.members(place) for place in places]
        kwh = np.array([forecast.total(rows, 0, periods).quantiles_kwh(levels) for rows in members])
        kwh = kwh.reshape(len(places), len(periods), len(levels))
        baseline_kwh = np.array([self.baseline_kwh[rows].sum(axis=0) for rows in members])
        change_kwh = SIGNS[direction] * (kwh - baseline_kwh.reshape(*kwh.shape[:2], 1))
        return {"kwh": kwh.ravel(), "flexibility_kwh": change_kwh.ravel()}

    def firm_volume(self, delivered_kwh: Floats, direction: str, confidence: float) -> FirmVolume:
        """Return what sample paths of delivery (path x half hour) from this model can promise."""
        if violation := confidence_violation(self.fit.calibration, direction, confidence):
            raise RefusedError(*violation)
        return firm_volume(delivered_kwh, self.fit.calibration.days, confidence)

    def notes(
        self, event: EventRequest, confidence: float | None = None, *, replaces: bool = True
    ) -> list[str]:
        """Return the caveats that go with the forecast of an event that was not refused."""
        notes, calibration = caveats(self.fit, event), self.fit.calibration
        if replaces and (replaced := sorted(set(self._planned["event_id"][self.overlaps(event)]))):
            notes.append(f"It is taken to replace the planned {', '.join(replaced)}.")
        if confidence and (warning := confidence_warning(calibration, event.direction, confidence)):
            notes.append(warning)
        return notes

    def save(self, run: RunFiles) -> None:
        with atomic_write(run.folder / FOLDER) as draft:
            self.features.save(draft)
            self.fit.save(draft / "fit")
            np.save(draft / "baseline_kwh.npy", self.baseline_kwh)
            (draft / "groups.json").write_text(json.dumps(self.groups))

    @classmethod
    def load(cls, run: RunFiles) -> "WhatIf":
        """Return the run's model, or raise RefusedError with the reason that it has none."""
        folder = run.folder / FOLDER
        if not folder.exists():
            reason = run.load_json("no_flexibility") or "The run had no readings."
            raise RefusedError("direction", f"No flexibility is forecast for that day. {reason}")
        fit, features = FlexibilityFit.load(folder / "fit"), GroupFeatures.load(folder)
        groups = json.loads((folder / "groups.json").read_bytes())
        return cls(fit, features, groups, np.load(folder / "baseline_kwh.npy"))
