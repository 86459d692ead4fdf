"""LightGBM trees for all homes at once, alone or on top of each home's regression.

Homes share trees by being measured in their own size. Weights then put the size back, so the trees
fit the mean in kWh, and totals are not biased.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import lightgbm as lgb
import numpy as np

from features.arrays import Floats
from features.calendar import DAY, MAX_PERIODS, days_between
from features.clock import to_clock, to_periods
from features.panel import Panel, ReadingFlag
from features.threads import THREADS
from features.weather import TEMPERATURE
from training.demand.model import over_chunks, unit_chunks
from training.demand.regression import CHUNK_UNITS, RegressionDesign, RegressionFit
from training.demand.terms import MAX_LAG_DAYS, RegressionTerms, TermBuilder
from training.demand.tree_inputs import TreeFeatures
from training.trees import Trees

WINDOW_DAYS = 365
HALF_LIFE_DAYS = 120
MAX_UNITS = 400
MAX_ROWS = 800_000
MIN_ROWS = 2000
CHUNK_UNIT_DAYS = 2500
PARAMS = {
    "objective": "l2",
    "num_iterations": 100,
    "learning_rate": 0.06,
    "num_leaves": 63,
    "min_data_in_leaf": 1000,
    "feature_fraction": 0.3,
    "max_bin": 63,
}
# With these, the trees are the same on any number of threads.
REPEATABLE = {"deterministic": True, "force_col_wise": True, "verbosity": -1}
TREES_FILE, VARIABLES_FILE = "trees.txt", "weather.txt"


@dataclass(frozen=True)
class BoostedFit:
    design: "BoostedDesign"
    regression: RegressionFit
    trees: Trees | None  # None if there was too little to learn from
    variables: list[str]  # the weather that the trees were given, besides temperature

    def predict(self, panel: Panel, first: date, last: date) -> Floats:
        days = days_between(first, last)
        panel = panel.between(first - (MAX_LAG_DAYS + 1) * DAY, last)
        kwh = np.empty((len(panel.unit_ids), len(days), MAX_PERIODS), np.float32)
        inputs_of = self.inputs(panel, days)

        def parts_of(units: slice) -> tuple[Floats, ...]:
            terms, start_kwh, size_kwh, inputs = inputs_of(units)
            own_kwh = self.regression.by_clock(panel.unit_ids[units], terms)
            least_kwh = np.where(terms.has_exported[..., None], -np.inf, 0).astype(np.float32)
            return own_kwh, least_kwh, start_kwh, size_kwh, inputs

        def fill(units: slice) -> None:
            # Inputs are quickest to make for a few units, and trees to ask of many.
            few_at_a_time = map(parts_of, unit_chunks(panel, CHUNK_UNITS, units))
            *parts, inputs = zip(*few_at_a_time, strict=True)
            own_kwh, least_kwh, start_kwh, size_kwh = map(np.concatenate, parts)
            if self.trees is not None:
                columns = np.concatenate(inputs, axis=1).reshape(len(inputs[0]), -1)
                change = self.trees.raw_scores(columns).reshape(start_kwh.shape)
                start_kwh = start_kwh + size_kwh * change
            share = self.design.regression_share
            by_clock = np.maximum((1 - share) * start_kwh + share * own_kwh, least_kwh)
            kwh[units] = to_periods(by_clock, days, panel.calendar)

        over_chunks(fill, panel, _chunk_units(days))
        return kwh

    def inputs(
        self, panel: Panel, days: list[date]
    ) -> Callable[[slice], tuple[RegressionTerms, Floats, Floats, Floats]]:
        """For some units: their terms, the pooled regression that trees correct, sizes, inputs."""
        fit, pooled = self.regression, self.regression.pooled.astype(np.float32)
        maker = TermBuilder(panel, days, slice(None), fit.lag_days, fit.half_life_days)
        inputs = TreeFeatures(panel, days, fit.lag_days, self.variables)

        def of(units: slice) -> tuple[RegressionTerms, Floats, Floats, Floats]:
            terms = maker.make(units)
            start_kwh = terms.usual_kwh + np.einsum("t,utds->uds", pooled, terms.departures_kwh)
            return terms, start_kwh, *inputs.make(units, terms, start_kwh)

        return of

    def with_regression(self, regression: RegressionFit) -> "BoostedFit":
        """The same trees for other units. They still correct the pooled fit that they grew on."""
        return replace(self, regression=replace(regression, pooled=self.regression.pooled))

    def save(self, folder: Path) -> None:
        self.regression.save(folder)
        if self.trees is not None:
            (folder / TREES_FILE).write_text(self.trees.text)
        if self.variables:
            (folder / VARIABLES_FILE).write_text(" ".join(self.variables))


@dataclass(frozen=True)
class BoostedDesign:
    name: str
    regression: RegressionDesign
    regression_share: float  # of the answer; the trees have the rest

    @property
    def params(self) -> dict[str, float | int | str]:
        own = {"family": "lightgbm", "regression_share": self.regression_share}
        return {**PARAMS, **own, "window_days": WINDOW_DAYS}  # type: ignore[dict-item]

    @property
    def history_days(self) -> int:
        return WINDOW_DAYS + MAX_LAG_DAYS + 1

    def fit(self, panel: Panel, lag_days: int) -> BoostedFit:
        measured = {name for name, values in panel.weather.items() if np.isfinite(values).any()}
        variables = sorted(measured - {TEMPERATURE.name})
        fit = BoostedFit(self, self.regression.fit(panel, lag_days), None, variables)
        read_days = np.flatnonzero(panel.flags.max(axis=(0, 2), initial=ReadingFlag.MISSING))
        if not len(read_days):
            return fit
        rng, last = np.random.default_rng(0), panel.days[read_days[-1]]
        panel = panel.between(last - self.history_days * DAY, last)
        panel = panel.select(np.sort(rng.permutation(len(panel.unit_ids))[:MAX_UNITS]))
        window = panel.between(max(last - (WINDOW_DAYS - 1) * DAY, panel.days[read_days[0]]), last)
        is_target = (window.flags == ReadingFlag.METERED) & ~window.is_event_day[:, :, None]
        target_kwh = to_clock(np.where(is_target, window.kwh, np.nan), window.days, panel.calendar)
        recency = 0.5 ** (np.arange(len(window.days))[::-1, None] / HALF_LIFE_DAYS)
        chance = MAX_ROWS / max(is_target.sum(), 1) * recency / recency.mean()

        is_drawn, inputs_of = rng.random(target_kwh.shape) < chance, fit.inputs(panel, window.days)

        def rows_of(units: slice) -> tuple[Floats, Floats, Floats]:
            _, start_kwh, size_kwh, inputs = inputs_of(units)
            error = (target_kwh[units] - start_kwh) / size_kwh
            is_row = np.isfinite(error) & is_drawn[units]
            sizes = np.broadcast_to(size_kwh, error.shape)
            return inputs[:, is_row].T, error[is_row], sizes[is_row]

        parts = over_chunks(rows_of, panel, _chunk_units(window.days))
        rows, errors, sizes = map(np.concatenate, zip(*parts, strict=True))
        if len(rows) < MIN_ROWS:
            return fit
        # Capped, so that one block of flats does not teach for the whole portfolio.
        weights = np.minimum(sizes / np.median(sizes), 3)
        data = lgb.Dataset(rows, errors, weight=weights)
        trees = lgb.train({**PARAMS, **REPEATABLE, "num_threads": THREADS}, data)
        return replace(fit, trees=Trees(trees.model_to_string()))

    def load(self, folder: Path) -> BoostedFit:
        text, names = folder / TREES_FILE, folder / VARIABLES_FILE
        trees = Trees(text.read_text()) if text.exists() else None
        variables = names.read_text().split() if names.exists() else []
        return BoostedFit(self, self.regression.load(folder), trees, variables)


def _chunk_units(days: list[date]) -> int:
    return CHUNK_UNIT_DAYS // len(days) + 1
