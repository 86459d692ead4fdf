"""The designs that compete to forecast demand given an event, and their fits."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Protocol, Self

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats
from features.event_terms import DIRECTIONS, cells_of, hourly_phase
from features.groups import GroupHistory
from training.flexibility import boosted, calibration, linear
from training.flexibility.calibration import Calibration
from training.flexibility.distribution import GroupForecast
from training.flexibility.history import between
from training.flexibility.inputs import Conditions, DesignMatrix
from training.flexibility.linear import LinearMedianModel, MedianForecast
from training.flexibility.ranges import TrainedRanges, shortfall
from training.flexibility.response_terms import MAIN_TERM, ResponseTerms

RANGES_FILE, FIT_FILE = "ranges.json", "fit.json"


class TooLittleHistoryError(ValueError):
    """Raised by a fit, with the sentence that `shortfall` gives."""


class MedianModel(Protocol):
    @classmethod
    def fit(cls, rows: DesignMatrix) -> tuple[Self, MedianForecast]:
        """The fit, and what it would have predicted for each row without sight of it."""

    @property
    def response(self) -> pd.DataFrame:
        """Direction x term: the coefficients of the response."""

    def predict(self, rows: DesignMatrix) -> MedianForecast: ...

    def save(self, folder: Path) -> None: ...

    @classmethod
    def load(cls, folder: Path) -> Self: ...


@dataclass(frozen=True)
class FlexibilityFit:
    """Figures for an event mean something only if `ranges.problem` finds nothing against it."""

    design: str
    model: MedianModel
    terms: ResponseTerms
    calibration: Calibration
    lag_days: int

    @property
    def ranges(self) -> TrainedRanges:
        return self.terms.ranges

    def predict(self, history: GroupHistory, first: date, last: date) -> Floats:
        """Group x day x period x level: kWh given `history.events`, NaN without a baseline."""
        conditions = self.conditions(history, first, last)
        return self.forecast(conditions, self.terms.steps(conditions.days)).quantiles_kwh()

    def conditions(
        self, history: GroupHistory, first: date, last: date, ahead: GroupHistory | None = None
    ) -> Conditions:
        """Day d sees actuals through d - `lag_days`.

        `ahead` has the same days, if the homes to forecast are not those that were later read.
        """
        if not history.first_day <= first <= last <= history.days[-1]:
            raise ValueError(
                f"Cannot forecast {first} to {last} from a history of "
                f"{history.first_day} to {history.days[-1]}: it must include those days."
            )
        history, ahead = (
            between(days, days.first_day, last) for days in (history, ahead or history)
        )
        response_kwh = _response_kwh(self.model, self.terms, history)
        conditions = Conditions.of(history, ahead, self.terms, self.lag_days, response_kwh)
        return conditions.between(first, last)

    def forecast(self, conditions: Conditions, steps: pd.DataFrame) -> GroupForecast:
        """Given the events whose `steps` these are."""
        is_wanted = conditions.has_baseline
        rows = conditions.rows(is_wanted, self.terms, steps)
        middle = self.model.predict(rows)
        known = pd.Index(self.terms.groups).get_indexer(conditions.days.groups)
        return GroupForecast(
            median_kwh=conditions.days.baseline_kwh + conditions.in_kwh(middle.change, is_wanted),
            size_kwh=conditions.noise_kwh * self.calibration.sizes[known][:, conditions.slots],
            response_kwh=conditions.in_kwh(middle.response, is_wanted, 0),
            reach_kwh=_reach_kwh(conditions, rows, is_wanted),
            can_export=conditions.can_export,
            calibration=self.calibration,
            slots=conditions.slots,
            error_rows=known,
        )

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        settings = {
            "design": self.design,
            "lag_days": self.lag_days,
            "groups": self.terms.groups,
            "hour_starts_at": self.terms.hour_starts_at,
        }
        (folder / FIT_FILE).write_text(json.dumps(settings))
        (folder / RANGES_FILE).write_text(self.ranges.to_json())
        self.model.save(folder)
        self.calibration.save(folder)

    @classmethod
    def load(cls, folder: Path) -> Self:
        saved = json.loads((folder / FIT_FILE).read_text())
        ranges = TrainedRanges.from_json((folder / RANGES_FILE).read_text())
        return cls(
            saved["design"],
            DESIGNS[saved["design"]].family.load(folder),
            ResponseTerms(ranges, saved["groups"], saved["hour_starts_at"]),
            Calibration.load(folder),
            saved["lag_days"],
        )


@dataclass(frozen=True)
class FlexibilityDesign:
    name: str
    params: Mapping[str, object]
    family: type[MedianModel]

    def fit(self, history: GroupHistory, lag_days: int) -> FlexibilityFit:
        """Learn one model for all groups, from every day that has actuals."""
        if missing := shortfall(history):
            raise TooLittleHistoryError(missing)
        terms = ResponseTerms(TrainedRanges.of(history), history.groups, hourly_phase(history))
        steps = terms.steps(history)
        # A first fit finds the response, so that the second can also learn from event days.
        conditions = Conditions.of(history, history, terms, lag_days, None)
        is_read = conditions.has_baseline & np.isfinite(history.actual_kwh)
        first, _ = LinearMedianModel.fit(conditions.rows(is_read, terms, steps))
        response_kwh = _response_kwh(first, terms, history)
        conditions = Conditions.of(history, history, terms, lag_days, response_kwh)
        rows = conditions.rows(is_read, terms, steps)
        model, unseen = self.family.fit(rows)
        errors = Calibration.fit(
            conditions,
            conditions.in_kwh(rows.target - unseen.change, is_read),
            conditions.in_kwh(unseen.response, is_read, 0),
            _reach_kwh(conditions, rows, is_read),
            terms.ranges,
        )
        return FlexibilityFit(self.name, model, terms, errors, lag_days)

    def load(self, folder: Path) -> FlexibilityFit:
        return FlexibilityFit.load(folder)


def _response_kwh(model: MedianModel, terms: ResponseTerms, history: GroupHistory) -> Floats:
    steps = terms.steps(history)
    direction = pd.Index(DIRECTIONS).get_indexer(steps["direction"])
    step_kwh = (terms.of(steps, history)[1] * model.response.to_numpy()[direction]).sum(axis=1)
    kwh = np.zeros(history.baseline_kwh.shape)
    np.add.at(kwh, cells_of(steps), step_kwh)
    return kwh


def _reach_kwh(conditions: Conditions, rows: DesignMatrix, is_chosen: Bools) -> Floats:
    during = rows.responses[..., rows.response_names.index(MAIN_TERM)]
    return conditions.in_kwh(np.abs(during), is_chosen, 0)


_PARAMS = linear.PARAMS | calibration.PARAMS
DESIGNS: dict[str, FlexibilityDesign] = {
    "linear": FlexibilityDesign("linear", _PARAMS, LinearMedianModel),
    "lightgbm": FlexibilityDesign("lightgbm", _PARAMS | boosted.PARAMS, boosted.BoostedMedianModel),
}
DEFAULT_DESIGN = "lightgbm"
