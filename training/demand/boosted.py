"""Gradient-boosted trees shared by all units, alone or blended with each unit's regression.

    baseline = (1 - w) (pooled + scale x trees(features)) + w x own

`pooled` and `own` are the regression's forecasts with the pooled and the unit's own coefficients,
and `scale` is the unit's mean use. The trees minimise the squared scaled residual of `pooled`,
weighted by scale, so that they fit the mean in kWh and totals are not biased.
"""

import json
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import lightgbm as lgb
import numpy as np

from features.arrays import Floats
from features.calendar import DAY, MAX_PERIODS, days_between
from features.clock import to_clock, to_periods
from features.panel import Panel
from features.threads import THREADS, thread_map
from features.weather import TEMPERATURE
from training.demand.model import days_with_readings, sample_units, target_kwh, unit_chunks
from training.demand.regression import RegressionDesign, RegressionFit
from training.demand.terms import CHUNK_UNITS, MAX_LAG_DAYS
from training.demand.tree_features import TreeFeatures, feature_names, users_own, weather_features
from training.trees import DETERMINISTIC, TreeEnsemble

WINDOW_DAYS = 365
HALF_LIFE_DAYS = 120
MAX_UNITS = 400
MAX_ROWS = 800_000
MIN_ROWS = 2000
CHUNK_UNIT_DAYS = 2500
PARAMS: dict[str, float | int | str] = {
    "objective": "l2",
    "num_iterations": 100,
    "learning_rate": 0.06,
    "num_leaves": 63,
    "min_data_in_leaf": 1000,
    "feature_fraction": 0.3,
    "max_bin": 63,
    "bin_construct_sample_cnt": 20_000,
}
# With fewer units than this, the best splits single out days, so thresholds are drawn at random.
FEW_UNITS = 50
SEASON = ("season_sin", "season_cos")
# Huber's loss stops growing as a square at this many median residuals. It learns more slowly.
HUBER_MEDIANS = 1.5
HUBER_PARAMS = {"objective": "huber", "learning_rate": 0.1, "min_data_in_leaf": 200}
MAX_HUBER_BIAS = 0.01  # of mean use
TREES_FILE, VARIABLES_FILE, FEATURES_FILE = "trees.txt", "weather.txt", "features.json"
SHARE_FILE = "regression_share.txt"
FIRST_SHARE = 0.4  # of a blend that was saved without that file


@dataclass(frozen=True)
class BoostedFit:
    """The trees, and the regression that they correct."""

    design: "BoostedDesign"
    regression: RegressionFit
    trees: TreeEnsemble | None  # None if there was too little to learn from
    variables: list[str]  # the weather that the trees were given, besides temperature
    # What stands in for a blank in the features of the weather, and in each of the user's own.
    blanks: dict[str, float] = field(default_factory=dict)

    def predict(self, panel: Panel, first: date, last: date) -> Floats:
        return self.predict_blends(panel, first, last, [self.design.regression_share])[0]

    def predict_blends(
        self, panel: Panel, first: date, last: date, shares: list[float]
    ) -> list[Floats]:
        """Return `predict` with each of these shares for the regression, for the work of one."""
        days = days_between(first, last)
        panel = panel.between(first - (MAX_LAG_DAYS + 1) * DAY, last)
        blends = np.empty((len(shares), len(panel.unit_ids), len(days), MAX_PERIODS), np.float32)
        features = TreeFeatures(panel, days, self.regression, self.variables, self.blanks)

        def prepare(units: slice) -> tuple[Floats, ...]:
            terms, pooled_kwh, scale_kwh, columns = features.make(units)
            own_kwh = self.regression.by_clock(panel.unit_ids[units], terms)
            min_kwh = np.where(terms.has_exported[..., None], -np.inf, 0).astype(np.float32)
            return own_kwh, min_kwh, pooled_kwh, scale_kwh, columns

        def predict_chunk(units: slice) -> None:
            # Features are quickest to make for a few units at a time, and trees for many.
            prepared = map(prepare, unit_chunks(panel, CHUNK_UNITS, units))
            *parts, columns = zip(*prepared, strict=True)
            own_kwh, min_kwh, shared_kwh, scale_kwh = map(np.concatenate, parts)
            if self.trees is not None:
                table = np.concatenate(columns, axis=1).reshape(len(columns[0]), -1)
                residuals = self.trees.raw_scores(table).reshape(shared_kwh.shape)
                shared_kwh = shared_kwh + scale_kwh * residuals
            for share, kwh in zip(shares, blends, strict=True):
                by_clock = np.maximum((1 - share) * shared_kwh + share * own_kwh, min_kwh)
                kwh[units] = to_periods(by_clock, days, panel.calendar)

        thread_map(predict_chunk, unit_chunks(panel, CHUNK_UNIT_DAYS // len(days) + 1))
        return list(blends)

    def importances(self) -> dict[str, float]:
        """Return each feature's share of the trees' gain, largest first. With no trees, none."""
        if self.trees is None:
            return {}
        names = feature_names(self.variables, users_own(self.blanks))
        gains = self.trees.gains(len(names))
        shares = zip(names, (gains / (gains.sum() or 1)).tolist(), strict=True)
        return dict(sorted(shares, key=lambda pair: -pair[1]))

    def with_regression(self, regression: RegressionFit) -> "BoostedFit":
        """Return the fit for other units, keeping the pooled coefficients that it corrects."""
        return replace(self, regression=replace(regression, pooled=self.regression.pooled))

    def save(self, folder: Path) -> None:
        self.regression.save(folder)
        (folder / SHARE_FILE).write_text(str(self.design.regression_share))
        if self.trees is not None:
            (folder / TREES_FILE).write_text(self.trees.text)
        if self.variables:
            (folder / VARIABLES_FILE).write_text(" ".join(self.variables))
        if self.blanks:
            (folder / FEATURES_FILE).write_text(json.dumps(self.blanks))


@dataclass(frozen=True)
class BoostedDesign:
    """Trees trained on a sample of units and of a year's half hours, weighted to recent days."""

    name: str
    regression: RegressionDesign
    regression_share: float  # w, the weight of the unit's own regression
    has_user_features: bool = False  # whether the trees see the workspace's own dbt models

    @property
    def params(self) -> dict[str, float | int | str]:
        blend = {"regression_share": self.regression_share, "window_days": WINDOW_DAYS}
        return {**PARAMS, "family": "lightgbm", **blend, "user_features": self.has_user_features}

    @property
    def history_days(self) -> int:
        return WINDOW_DAYS + MAX_LAG_DAYS + 1

    def fit(self, panel: Panel, lag_days: int) -> BoostedFit:
        measured = {name for name, values in panel.weather.items() if np.isfinite(values).any()}
        variables = sorted(measured - {TEMPERATURE.name})
        fit = BoostedFit(self, self.regression.fit(panel, lag_days), None, variables)
        if not (read_days := days_with_readings(panel)):
            return fit
        rng, last = np.random.default_rng(0), read_days[-1]
        panel = sample_units(panel.between(last - self.history_days * DAY, last), MAX_UNITS, rng)
        window = panel.between(max(last - (WINDOW_DAYS - 1) * DAY, read_days[0]), last)
        actual_kwh = target_kwh(window)
        recency = 0.5 ** (np.arange(len(window.days))[::-1, None] / HALF_LIFE_DAYS)
        probability = MAX_ROWS / max(np.isfinite(actual_kwh).sum(), 1) * recency / recency.mean()
        actual_kwh = to_clock(actual_kwh, window.days, panel.calendar)
        is_drawn = rng.random(actual_kwh.shape) < probability
        own = list(panel.user_features) if self.has_user_features else []
        blanks = dict.fromkeys([*weather_features(variables), *own], np.nan)
        features = TreeFeatures(panel, window.days, fit.regression, variables, blanks)

        def training_rows(units: slice) -> tuple[Floats, Floats, Floats]:
            _, pooled_kwh, scale_kwh, columns = features.make(units)
            residuals = (actual_kwh[units] - pooled_kwh) / scale_kwh
            is_row = np.isfinite(residuals) & is_drawn[units]
            scales_kwh = np.broadcast_to(scale_kwh, residuals.shape)
            return columns[:, is_row].T, residuals[is_row], scales_kwh[is_row]

        chunks = unit_chunks(panel, CHUNK_UNIT_DAYS // len(window.days) + 1)
        parts = thread_map(training_rows, chunks)
        rows, residuals, scales_kwh = map(np.concatenate, zip(*parts, strict=True))
        if len(rows) < MIN_ROWS:
            return fit
        names = feature_names(variables, own)
        if len(window.days) < WINDOW_DAYS:
            # Until they have seen a whole year, trees would take a spell of cloud for the season.
            rows[:, [names.index(name) for name in SEASON]] = 0
        # Weights are capped so that one block of flats cannot dominate the portfolio.
        weights = np.minimum(scales_kwh / np.median(scales_kwh), 3)
        data = lgb.Dataset(rows, residuals, weight=weights)
        params = PARAMS | _robust_params(residuals, weights)
        # LightGBM never draws the top threshold, which may be the only one of a user's feature.
        params["extra_trees"] = len(panel.unit_ids) < FEW_UNITS and not own
        trees = lgb.train({**params, **DETERMINISTIC, "num_threads": THREADS}, data)
        # Trees that never saw a blank would read it as zero, so they get the mean. It is NaN for
        # a feature that had blanks, from which the trees have learnt what a blank means.
        means = rows[:, [names.index(name) for name in blanks]].mean(axis=0, dtype=float).tolist()
        blanks = dict(zip(blanks, means, strict=True))
        return replace(fit, trees=TreeEnsemble(trees.model_to_string()), blanks=blanks)

    def load(self, folder: Path) -> BoostedFit:
        text, names = folder / TREES_FILE, folder / VARIABLES_FILE
        trees = TreeEnsemble(text.read_text()) if text.exists() else None
        variables = names.read_text().split() if names.exists() else []
        blanks = json.loads(path.read_text()) if (path := folder / FEATURES_FILE).exists() else {}
        path = folder / SHARE_FILE
        share = float(path.read_text()) if path.exists() else self.regression_share and FIRST_SHARE
        design = replace(self, regression_share=share)
        return BoostedFit(design, self.regression.load(folder), trees, variables, blanks)


def _robust_params(residuals: Floats, weights: Floats) -> dict[str, Any]:
    """Return the parameters of Huber's loss, or none if that would bias the forecast.

    It shrugs off a freak day at a meter of many homes. But it would also cut a home's own peaks.
    """
    limit = HUBER_MEDIANS * float(np.median(np.abs(residuals)))
    bias = np.average(residuals - residuals.clip(-limit, limit), weights=weights)
    return {**HUBER_PARAMS, "alpha": limit} if limit and abs(bias) < MAX_HUBER_BIAS else {}
