"""The designs that compete to forecast demand given an event, and their fits."""

import json
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import TypeAdapter

from features.arrays import Bools, Floats
from features.event_terms import Steps, hourly_phase, step_cells
from features.groups import GroupHistory
from training.flexibility import calibration, ridge
from training.flexibility.calibration import Calibration
from training.flexibility.distribution import GroupForecast
from training.flexibility.group_features import DesignMatrix, GroupFeatures
from training.flexibility.history import select_days
from training.flexibility.median import TREE_PARAMS, MedianModel
from training.flexibility.prior import PUBLISHED, Prior
from training.flexibility.ranges import TrainedRanges, insufficient_history
from training.flexibility.response_terms import MAIN_TERM, ResponseTerms, direction_index

RANGES_FILE, FIT_FILE = "ranges.json", "fit.json"


@dataclass(frozen=True)
class FlexibilityFit:
    """A trained model. Its forecast of an event is valid only if `ranges.violation` is None."""

    design: str
    model: MedianModel
    terms: ResponseTerms
    calibration: Calibration
    lag_days: int

    @property
    def ranges(self) -> TrainedRanges:
        return self.terms.ranges

    def predict(self, history: GroupHistory, first: date, last: date) -> Floats:
        """Return kWh given `history.events`, as group x day x period x level, or NaN."""
        features = self.features(history, first, last, history)
        return self.forecast(features, self.terms.steps(features.totals)).quantiles_kwh()

    def features(
        self, history: GroupHistory, first: date, last: date, to_forecast: GroupHistory
    ) -> GroupFeatures:
        """Return the features of some delivery days, each from the readings known at its origin.

        `history` covers the homes that were read. `to_forecast` covers those to be forecast, over
        the same days, and may be the same object.
        """
        if not history.first_day <= first <= last <= history.days[-1]:
            raise ValueError(
                f"Cannot forecast {first} to {last} from a history of "
                f"{history.first_day} to {history.days[-1]}: it must include those days."
            )
        history = select_days(history, history.first_day, last)
        to_forecast = select_days(to_forecast, history.first_day, last)
        response_kwh = _response_kwh(self.model, self.terms, history)
        built = GroupFeatures.build(history, to_forecast, self.terms, self.lag_days, response_kwh)
        return built.between(first, last)

    def forecast(self, features: GroupFeatures, steps: Steps) -> GroupForecast:
        """Return the distribution of demand, given the events whose `steps` these are."""
        is_row = features.has_baseline
        matrix = features.matrix(is_row, self.terms, steps)
        median = self.model.predict(matrix)
        known = {name: row for row, name in enumerate(self.terms.groups)}
        rows = np.array([known.get(name, -1) for name in features.totals.groups], int)
        return GroupForecast(
            median_kwh=features.totals.baseline_kwh + features.to_kwh(median.change, is_row),
            mae_kwh=features.scale_kwh * self.calibration.mae[rows][:, features.slots],
            response_kwh=features.to_kwh(median.response, is_row, 0),
            participant_kwh=_participant_kwh(features, matrix, is_row),
            doubt_kwh=features.to_kwh(median.doubt, is_row, 0),
            can_export=features.can_export,
            calibration=self.calibration,
            slots=features.slots,
            residual_rows=rows,
        )

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        settings = {"design": self.design, "lag_days": self.lag_days}
        terms = {"groups": self.terms.groups, "hour_starts_at": self.terms.hour_starts_at}
        (folder / FIT_FILE).write_text(json.dumps(settings | terms))
        (folder / RANGES_FILE).write_bytes(TypeAdapter(TrainedRanges).dump_json(self.ranges))
        self.model.save(folder)
        self.calibration.save(folder)

    @classmethod
    def load(cls, folder: Path) -> Self:
        saved = json.loads((folder / FIT_FILE).read_text())
        ranges = TypeAdapter(TrainedRanges).validate_json((folder / RANGES_FILE).read_text())
        model = MedianModel.load(folder, has_trees=DESIGNS[saved["design"]].has_trees)
        terms = ResponseTerms(ranges, saved["groups"], saved["hour_starts_at"])
        return cls(saved["design"], model, terms, Calibration.load(folder), saved["lag_days"])


@dataclass(frozen=True)
class FlexibilityDesign:
    """A regression for the median, with or without trees."""

    name: str
    has_trees: bool

    @property
    def params(self) -> dict[str, object]:
        """The hyperparameters that are logged."""
        return {**ridge.PARAMS, **calibration.PARAMS, **(TREE_PARAMS if self.has_trees else {})}

    def fit(self, history: GroupHistory, lag_days: int, prior: Prior = PUBLISHED) -> FlexibilityFit:
        """Train one model for all groups, on every half hour that has a baseline and a reading."""
        if reason := insufficient_history(history):
            raise ValueError(reason)
        ranges = TrainedRanges.fit(history, prior)
        terms = ResponseTerms(ranges, history.groups, hourly_phase(history))
        steps = terms.steps(history)
        # A first fit estimates the response, so that the second's lags can use event days too.
        features = GroupFeatures.build(history, history, terms, lag_days, None)
        is_row = features.has_baseline & np.isfinite(history.actual_kwh)
        first, _ = MedianModel.fit(features.matrix(is_row, terms, steps), prior)
        response_kwh = _response_kwh(first, terms, history)
        features = GroupFeatures.build(history, history, terms, lag_days, response_kwh)
        matrix = features.matrix(is_row, terms, steps)
        model, held_out = MedianModel.fit(matrix, prior)
        if self.has_trees:
            model, held_out = model.boosted(matrix, held_out)
        residual_kwh = features.to_kwh(matrix.target - held_out.change, is_row)
        response_kwh = features.to_kwh(held_out.response, is_row, 0)
        participant_kwh = _participant_kwh(features, matrix, is_row)
        doubt_kwh = features.to_kwh(held_out.doubt, is_row, 0)
        spread = Calibration.fit(
            features, residual_kwh, response_kwh, participant_kwh, doubt_kwh, ranges
        )
        return FlexibilityFit(self.name, model, terms, spread, lag_days)


def _response_kwh(model: MedianModel, terms: ResponseTerms, history: GroupHistory) -> Floats:
    steps, kwh = terms.steps(history), np.zeros(history.baseline_kwh.shape)
    coefficients = model.response.to_numpy()[direction_index(steps)]
    np.add.at(kwh, step_cells(steps), (terms.values_kwh(steps, history)[1] * coefficients).sum(1))
    return kwh


def _participant_kwh(features: GroupFeatures, matrix: DesignMatrix, is_row: Bools) -> Floats:
    during = matrix.responses[..., matrix.response_names.index(MAIN_TERM)]
    return features.to_kwh(np.abs(during), is_row, 0)


DESIGNS = {name: FlexibilityDesign(name, name == "lightgbm") for name in ("linear", "lightgbm")}
DEFAULT_DESIGN = "lightgbm"
