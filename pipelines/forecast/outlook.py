"""What a publication keeps so that the coming week needs no forecast of single homes."""

import json
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats
from features.calendar import DAY
from features.groups import GroupHistory
from pipelines.forecast.what_if import PLACES_PER_CHUNK, SMALL_PLACE_DAYS
from storage.files import atomic_write
from storage.fingerprints import fingerprint
from storage.runs import RunFiles
from training.demand.ahead import for_each_home
from training.demand.outlook import DemandOutlook
from training.flexibility.designs import FlexibilityFit
from training.flexibility.history import select_days, select_groups

# A week after the published day, and one more day for a window that crosses midnight.
DAYS_AHEAD = 8
# The times before an event at which `opt_ins` counts the homes that had joined.
HOURS_LEFT = np.array([0, 0.5, 1, 2, 3, 4, 6, 9, 12, 18, 24, 36, 48, 72, 120, 168])
FOLDER, DEMAND_FILE = "outlook", "demand.npz"


def is_forecast_method(name: str) -> bool:
    """Return whether a baseline method is a forecast of demand, which waits on the weather."""
    forecasts = "forecast", "regression", "regression-recent", "actual-sun"
    return name.removesuffix("-adjusted") in forecasts


@dataclass(frozen=True)
class Outlook:
    """Each place's recent day-ahead forecasts, in kWh for each home, as place x day x clock slot.

    Later days are forecast from these. Events leave no mark on them, so every day can be used.
    """

    first_day: date
    baseline_kwh: Floats  # the regression's
    usual_kwh: Floats  # the flexibility model's median, had there been no event
    method: str  # of the customers' baseline
    last_load: int  # the last that the run saw

    @classmethod
    def of(cls, fit: FlexibilityFit, history: GroupHistory, method: str, last_load: int) -> Self:
        """Return the outlook from the last day of `history`."""
        last = history.days[-1]
        history = select_days(history, last - SMALL_PLACE_DAYS * DAY, last)
        first = history.days[np.isfinite(history.baseline_kwh).any(axis=(0, 2)).argmax()]
        parts = []
        for start in range(0, len(history.groups), PLACES_PER_CHUNK):
            chunk = select_groups(history, history.groups[start : start + PLACES_PER_CHUNK])
            no_steps = fit.terms.steps(chunk)[:0]
            parts.append(fit.forecast(fit.features(chunk, first, last, chunk), no_steps).median_kwh)
        past = select_days(history, first, last)
        baseline_kwh, usual_kwh = (
            for_each_home(kwh, past) for kwh in (past.baseline_kwh, np.concatenate(parts))
        )
        return cls(first, baseline_kwh, usual_kwh, method, last_load)

    def save(self, run: RunFiles) -> None:
        with atomic_write(run.folder / FOLDER) as draft:
            draft.mkdir()
            np.save(draft / "kwh.npy", np.array([self.baseline_kwh, self.usual_kwh], np.float32))
            header = [str(self.first_day), self.method, self.last_load]
            (draft / "header.json").write_text(json.dumps(header))

    @staticmethod
    def is_in(run: RunFiles) -> bool:
        return (run.folder / FOLDER).exists()

    @classmethod
    def load(cls, run: RunFiles) -> Self:
        first_day, method, last_load = json.loads((run.folder / FOLDER / "header.json").read_text())
        baseline_kwh, usual_kwh = np.load(run.folder / FOLDER / "kwh.npy").astype(float)
        return cls(date.fromisoformat(first_day), baseline_kwh, usual_kwh, method, last_load)


def save_demand_outlook(
    run: RunFiles,
    history: GroupHistory,
    published_kwh: Floats,
    weather: Floats | None = None,
    *,
    is_blind: bool = False,
) -> DemandOutlook:
    """Add each place's recent readings and errors to a saved `Outlook`, and return them.

    `weather` is each place's `weather_ahead`, from `SMALL_PLACE_DAYS` before the published day.
    """
    last, lag_days = history.days[-1], run.workspace.settings.reading_lag_days
    recent = select_days(history, last - SMALL_PLACE_DAYS * DAY, last)
    outlook = DemandOutlook.of(recent, published_kwh, lag_days)
    weather = None if weather is None else weather[:, -len(recent.days) :]
    outlook = replace(outlook, is_blind=outlook.is_blind | is_blind, weather=weather)
    arrays = {name: each for name, each in vars(outlook).items() if isinstance(each, np.ndarray)}
    with atomic_write(run.folder / FOLDER / DEMAND_FILE) as draft:
        np.savez(
            draft, allow_pickle=False, header=[recent.first_day.toordinal(), lag_days], **arrays
        )
    return outlook


def load_demand_outlook(run: RunFiles) -> DemandOutlook | None:
    """Return what `save_demand_outlook` stored, or None if the run kept none."""
    if not (path := run.folder / FOLDER / DEMAND_FILE).exists():
        return None
    with np.load(path) as file:
        arrays = dict(file)
    ordinal, lag_days = arrays.pop("header").tolist()
    return DemandOutlook(date.fromordinal(ordinal), run.workspace.calendar, lag_days, **arrays)


@dataclass(frozen=True)
class PlaceBaselines:
    """One method's baselines for the published day and `DAYS_AHEAD` more, as known at the origin.

    A home for which the method has none takes its forecast, and counts in `lacking_homes`.
    """

    kwh: Floats  # place x day x period
    lacking_homes: Floats  # place x day
    meters: Floats  # place
    gains: Floats  # past day x clock slot x net, from `flooring_gains`; empty if never floored
    is_working: Bools  # past day
    unit_kwh: pd.Series  # each unit's mean by id, if the method takes no notice of its readings

    def save(self, run: RunFiles, method: str, direction: str) -> None:
        path = _path(run, method, direction)
        with atomic_write(path.with_suffix(".parquet")) as draft:
            self.unit_kwh.rename_axis("unit_id").reset_index(name="kwh").to_parquet(draft)
        with atomic_write(path) as draft:
            np.savez(draft, **{name: v for name, v in vars(self).items() if name != "unit_kwh"})

    @classmethod
    def load(cls, run: RunFiles, method: str, direction: str) -> Self | None:
        """Return the baselines, or None if the run made none under the present settings."""
        if not (path := _path(run, method, direction)).exists():
            return None
        units = pd.read_parquet(path.with_suffix(".parquet"))
        with np.load(path) as arrays:
            return cls(**arrays, unit_kwh=units.set_index("unit_id")["kwh"])


def _path(run: RunFiles, method: str, direction: str) -> Path:
    name = fingerprint([method, direction, run.workspace.settings.settlement.model_dump()])
    return run.folder / FOLDER / f"{name}.npz"
