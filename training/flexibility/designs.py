"""The designs that compete to forecast demand given an event, and their fits."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Protocol, Self

import numpy as np

from features.arrays import Floats
from features.groups import GroupDays
from training.flexibility import boosted, linear
from training.flexibility.inputs import Inputs, Rows
from training.flexibility.quantiles import LEVELS, possible
from training.flexibility.ranges import TrainedRanges, shortfall

RANGES_FILE, FIT_FILE = "ranges.json", "fit.json"


class TooLittleHistoryError(ValueError):
    """Raised by a fit, with the sentence that `shortfall` gives."""


class QuantileModel(Protocol):
    """Predicts row x level quantiles of the rows' target."""

    @classmethod
    def fit(cls, rows: Rows) -> Self: ...

    def predict(self, rows: Rows) -> Floats: ...

    def save(self, folder: Path) -> None: ...

    @classmethod
    def load(cls, folder: Path) -> Self: ...


@dataclass(frozen=True)
class FlexibilityFit:
    model: QuantileModel
    ranges: TrainedRanges
    lag_days: int

    def predict(self, history: GroupDays, first: date, last: date) -> Floats:
        """Group x day x period x level: kWh given `history.events`, NaN without a baseline.

        Day d sees actuals through d - `lag_days`. The figures for an event mean something only if
        `ranges.problem` finds nothing against it.
        """
        if not history.first_day <= first <= last <= history.days[-1]:
            raise ValueError(
                f"Cannot forecast {first} to {last} from a history of "
                f"{history.first_day} to {history.days[-1]}: it must include those days."
            )
        days = slice(history.index(first), history.index(last) + 1)
        inputs = Inputs(history, self.ranges, self.lag_days)
        is_wanted = np.zeros_like(inputs.has_baseline)
        is_wanted[:, days] = inputs.has_baseline[:, days]
        in_noises = np.full((*is_wanted[:, days].shape, len(LEVELS)), np.nan)
        if is_wanted.any():
            in_noises[is_wanted[:, days]] = self.model.predict(inputs.rows(is_wanted))
        change_kwh = inputs.noise_kwh[:, days, :, None] * in_noises
        quantiles_kwh = history.baseline_kwh[:, days, :, None] + change_kwh
        return possible(quantiles_kwh, inputs.can_export[:, days])

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / RANGES_FILE).write_text(self.ranges.to_json())
        (folder / FIT_FILE).write_text(json.dumps({"lag_days": self.lag_days}))
        self.model.save(folder)


@dataclass(frozen=True)
class FlexibilityDesign:
    name: str
    params: Mapping[str, object]
    family: type[QuantileModel]

    def fit(self, history: GroupDays, lag_days: int) -> FlexibilityFit:
        """Learn one model for all groups, from every day that has actuals."""
        if missing := shortfall(history):
            raise TooLittleHistoryError(missing)
        ranges = TrainedRanges.of(history)
        rows = Inputs(history, ranges, lag_days).training_rows()
        return FlexibilityFit(self.family.fit(rows), ranges, lag_days)

    def load(self, folder: Path) -> FlexibilityFit:
        ranges = TrainedRanges.from_json((folder / RANGES_FILE).read_text())
        lag_days = json.loads((folder / FIT_FILE).read_text())["lag_days"]
        return FlexibilityFit(self.family.load(folder), ranges, lag_days)


_BOOSTED_PARAMS = {
    **linear.PARAMS,
    "folds": boosted.FOLDS,
    **{f"centre_{name}": value for name, value in boosted.CENTRE.items()},
    **{f"spread_{name}": value for name, value in boosted.SPREAD.items()},
}
DESIGNS: dict[str, FlexibilityDesign] = {
    "linear": FlexibilityDesign("linear", linear.PARAMS, linear.LinearQuantiles),
    "lightgbm": FlexibilityDesign("lightgbm", _BOOSTED_PARAMS, boosted.BoostedQuantiles),
}
