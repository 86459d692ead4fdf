"""A GAM for each key feature: fitted on monitored substations, and applied to the others."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from features.calendar import CLOCK_SLOTS
from training.substations.gam import MIN_ROWS, Family, Gam, fit_gam
from training.substations.key_features import FAMILIES, predictors

FILE = "gams.json"


@dataclass(frozen=True)
class FeatureModel:
    """Frames are indexed by substation. A feature that too few of them have gets no GAM."""

    gams: dict[str, Gam]
    ranges: dict[str, dict[str, list[float]]]  # by feature, each predictor's minimum and maximum

    @classmethod
    def fit(cls, substations: pd.DataFrame, measured: pd.DataFrame) -> "FeatureModel":
        """Return a model of each feature in `measured`, from the rows of the substations table."""
        gams, ranges = {}, {}
        for feature, response in usable_responses(measured).items():
            if len(response) >= MIN_ROWS:
                x = predictors(substations.loc[response.index])
                gams[feature] = fit_gam(x, response.to_numpy(), FAMILIES[feature])
                ranges[feature] = {name: [x[name].min(), x[name].max()] for name in x.columns}
        return cls(gams, ranges)

    def predict(self, substations: pd.DataFrame) -> pd.DataFrame:
        """Return a row for each substation and feature. `outside` names extrapolated predictors."""
        x, frames = predictors(substations), []
        for feature, gam in self.gams.items():
            rows = gam.predict(x)
            if feature == "peak_slot_mean":
                rows = rows.clip(1, CLOCK_SLOTS)
            low, high = pd.DataFrame(self.ranges[feature]).to_numpy()
            is_outside = ((x < low - 1e-9) | (x > high + 1e-9)).to_numpy()
            outside = [", ".join(x.columns[row]) for row in is_outside]
            frames.append(rows.assign(feature=feature, outside=outside))
        columns = ["value", "low", "high", "feature", "outside"]
        return pd.concat(frames) if frames else pd.DataFrame(columns=columns)

    def terms(self) -> pd.DataFrame:
        """Return a row for each feature and each predictor that varied."""
        rows = [
            (feature, str(gam.family), name, p_value, name in gam.splines, gam.edf.get(name, 0.0))
            for feature, gam in self.gams.items()
            for name, p_value in gam.p_values.items()
        ]
        columns = ["feature", "family", "predictor", "p_value", "is_kept", "edf"]
        return pd.DataFrame(rows, columns=columns)

    def save(self, folder: Path) -> None:
        (folder / FILE).write_text(json.dumps(asdict(self), default=np.ndarray.tolist))

    @classmethod
    def load(cls, folder: Path) -> "FeatureModel":
        saved = json.loads((folder / FILE).read_bytes())
        gams = {feature: Gam.from_json(data) for feature, data in saved["gams"].items()}
        return cls(gams, saved["ranges"])


def usable_responses(measured: pd.DataFrame) -> dict[str, pd.Series]:
    """Return each feature's known values. Under a log link they must be above 0."""
    floors = {name: -np.inf if FAMILIES[name] is Family.GAUSSIAN else 0 for name in FAMILIES}
    return {name: measured[name][measured[name] > floors[name]] for name in measured.columns}


def leave_one_out(substations: pd.DataFrame, measured: pd.DataFrame) -> pd.DataFrame:
    """Return each substation's prediction from the others, with terms and smoothing rechosen."""
    frames = []
    for feature, response in usable_responses(measured).items():
        if len(response) <= MIN_ROWS:
            continue
        x, actual = predictors(substations.loc[response.index]), response.to_numpy()
        rows = pd.concat(
            fit_gam(x[~is_out], actual[~is_out], FAMILIES[feature]).predict(x[is_out])
            for is_out in np.eye(len(actual), dtype=bool)
        )
        others_mean = (actual.sum() - actual) / (len(actual) - 1)
        frames.append(rows.assign(feature=feature, actual=actual, others_mean=others_mean))
    columns = ["value", "low", "high", "feature", "actual", "others_mean"]
    return pd.concat(frames) if frames else pd.DataFrame(columns=columns)


def accuracy(left_out: pd.DataFrame) -> pd.DataFrame:
    """Return each feature's errors. `naive_rmse` is that of taking the mean of the others."""
    rows = []
    for feature, part in left_out.groupby("feature", sort=False):
        actual = part["actual"]
        rmse = np.sqrt(((part["value"] - actual) ** 2).mean())
        naive_rmse = np.sqrt(((part["others_mean"] - actual) ** 2).mean())
        standardised = rmse / (abs(actual.mean()) or np.nan)
        inside_pct = 100 * actual.between(part["low"], part["high"]).mean()
        rows.append((feature, len(part), rmse, standardised, naive_rmse, inside_pct))
    columns = ["feature", "substations", "rmse", "standardised_rmse", "naive_rmse", "inside_pct"]
    return pd.DataFrame(rows, columns=columns)
