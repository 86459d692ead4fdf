"""A GAM for each key feature: fitted on monitored substations, and applied to the others."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from training.substations.gam import MIN_ROWS, Gam, fit_gam
from training.substations.key_features import FAMILIES, predictors

FILE = "gams.json"
LEVEL = 0.9
SLOTS = (1, 48)


@dataclass(frozen=True)
class FeatureModel:
    """Frames are indexed by substation. A feature that too few of them have gets no GAM."""

    gams: dict[str, Gam]
    ranges: dict[str, dict[str, list[float]]]  # by feature, each predictor's least and most

    @classmethod
    def fit(cls, substations: pd.DataFrame, measured: pd.DataFrame) -> "FeatureModel":
        gams, ranges = {}, {}
        for feature, response in usable(measured).items():
            if len(response) >= MIN_ROWS:
                inputs = predictors(substations.loc[response.index])
                gams[feature] = fit_gam(inputs, response.to_numpy(), FAMILIES[feature])
                ranges[feature] = inputs.agg(["min", "max"]).to_dict("list")
        return cls(gams, ranges)

    def predict(self, substations: pd.DataFrame) -> pd.DataFrame:
        """A row for each substation and feature; `outside` lists predictors beyond those seen."""
        inputs, frames = predictors(substations), []
        for feature, gam in self.gams.items():
            rows = gam.predict(inputs, LEVEL)
            if feature == "peak_slot_mean":
                rows = rows.clip(*SLOTS)
            least, most = pd.DataFrame(self.ranges[feature]).to_numpy()
            is_outside = ((inputs < least - 1e-9) | (inputs > most + 1e-9)).to_numpy()
            outside = [", ".join(inputs.columns[row]) for row in is_outside]
            frames.append(rows.assign(feature=feature, outside=outside))
        columns = ["value", "low", "high", "feature", "outside"]
        return pd.concat(frames) if frames else pd.DataFrame(columns=columns)

    def terms(self) -> pd.DataFrame:
        """A row for each feature and each predictor that varied."""
        rows = [
            (feature, str(gam.family), name, p_value, name in gam.splines, gam.edf.get(name, 0.0))
            for feature, gam in self.gams.items()
            for name, p_value in gam.p_values.items()
        ]
        columns = ["feature", "family", "predictor", "p_value", "is_kept", "edf"]
        return pd.DataFrame(rows, columns=columns)

    def save(self, folder: Path) -> None:
        gams = {feature: gam.to_data() for feature, gam in self.gams.items()}
        (folder / FILE).write_text(json.dumps({"gams": gams, "ranges": self.ranges}))

    @classmethod
    def load(cls, folder: Path) -> "FeatureModel":
        saved = json.loads((folder / FILE).read_bytes())
        gams = {feature: Gam.from_data(data) for feature, data in saved["gams"].items()}
        return cls(gams, saved["ranges"])


def usable(measured: pd.DataFrame) -> dict[str, pd.Series]:
    """The values of each feature that its family can take."""
    return {
        feature: values[FAMILIES[feature].admits(values.to_numpy(float))]
        for feature, values in measured.items()
    }


def leave_one_out(substations: pd.DataFrame, measured: pd.DataFrame) -> pd.DataFrame:
    """Predict each substation from the others, choosing the terms and smoothing afresh."""
    frames = []
    for feature, response in usable(measured).items():
        if len(response) <= MIN_ROWS:
            continue
        inputs, actual = predictors(substations.loc[response.index]), response.to_numpy()
        rows = pd.concat(
            fit_gam(inputs[~is_out], actual[~is_out], FAMILIES[feature]).predict(
                inputs[is_out], LEVEL
            )
            for is_out in np.eye(len(actual), dtype=bool)
        )
        others_mean = (actual.sum() - actual) / (len(actual) - 1)
        frames.append(rows.assign(feature=feature, actual=actual, others_mean=others_mean))
    columns = ["value", "low", "high", "feature", "actual", "others_mean"]
    return pd.concat(frames) if frames else pd.DataFrame(columns=columns)


def accuracy(left_out: pd.DataFrame) -> pd.DataFrame:
    """A row for each feature. `naive_rmse` is that of taking the mean of the others."""
    rows = []
    for feature, part in left_out.groupby("feature", sort=False):
        actual = part["actual"]
        rmse, naive_rmse = (
            np.sqrt(((part[name] - actual) ** 2).mean()) for name in ("value", "others_mean")
        )
        standardised = rmse / (abs(actual.mean()) or np.nan)
        inside_pct = 100 * actual.between(part["low"], part["high"]).mean()
        rows.append((feature, len(part), rmse, standardised, naive_rmse, inside_pct))
    columns = ["feature", "substations", "rmse", "standardised_rmse", "naive_rmse", "inside_pct"]
    return pd.DataFrame(rows, columns=columns)
