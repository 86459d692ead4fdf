"""The Python API: what `flexcast.open` returns."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date as Date  # noqa: N812
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from features.calendar import DAY
from pipelines.inputs.origin import SPAN_NAMES, ForecastInputs
from pipelines.publish.results import IN_THE_LAKE, missing_homes_notes, published_rows, table_record
from pipelines.settle.totals import settlement_totals
from pipelines.train.fit import HISTORY_DAYS
from pipelines.train.served.demand import RECIPE, to_rows
from pipelines.transform.build import rebuild_if_outdated
from storage.errors import BadInputError
from storage.marts import Marts
from storage.serving.publications import ServingDatabase
from storage.serving.schema import PUBLISHED
from storage.tracking import Tracking
from storage.workspace import Workspace
from studies.backtest.common import inputs_with_actuals
from studies.backtest.demand import backtest_shards, find_design, panel_rows
from studies.backtest.demand_scores import SCORES, ErrorBreakdown
from training.demand.custom import CustomDesign, Feature

INPUTS = ("units", "events", "participation", "prices", "substations", "weather", "device_runs")


@dataclass(frozen=True)
class Backtest:
    """The result of `Notebook.backtest`."""

    scores: pd.DataFrame  # a row for each model
    forecasts: pd.DataFrame  # `unit_id`, `ts`, `metered_kwh`, and a column for each model


class Notebook:
    """A workspace's tables and back-tests, as pandas frames."""

    def __init__(self, home: str | PathLike[str] | None) -> None:
        self._workspace = Workspace.open(home)
        rebuild_if_outdated(self._workspace)

    def table(self, name: str, date: Date | str | None = None) -> pd.DataFrame:
        """Return an input table, `runs`, or what was published for `date`, by default the latest.

        Totals that lack some homes come with a warning that says how many.
        """
        day = _parse_day(date) if date else None
        if name in INPUTS:
            return Marts.open(self._workspace).table(name).rename(columns=SPAN_NAMES)
        if name == "runs":
            return ServingDatabase(self._workspace).runs(day)
        if name == "settlements":
            return settlement_totals(ServingDatabase(self._workspace), day)
        if name not in PUBLISHED and name not in IN_THE_LAKE:
            names = ", ".join([*INPUTS, "runs", "settlements", *PUBLISHED, *IN_THE_LAKE])
            raise BadInputError(f"There is no table {name!r}. Choose from {names}.")
        record = table_record(self._workspace, name, day)
        for note in missing_homes_notes(self._workspace, name, record):
            warnings.warn(note, stacklevel=2)
        return published_rows(self._workspace, name, record)

    def readings(self, first: Date | str, last: Date | str) -> pd.DataFrame:
        """Return half-hourly `unit_id`, `ts` and `kwh` for local days from `first` to `last`."""
        inputs = inputs_with_actuals(self._workspace, _parse_day(first), _parse_day(last))
        panels = [inputs.panel(shard, _parse_day(first)) for shard in inputs.marts.shards or [0]]
        return pd.concat([panel_rows(panel, kwh=panel.kwh) for panel in panels], ignore_index=True)

    def load_model(self, uri: str = "models:/flexcast-demand@champion") -> Any:
        """Return `mlflow.pyfunc.load_model(uri)`, having pointed MLflow at this workspace."""
        import mlflow

        Tracking(self._workspace)
        return mlflow.pyfunc.load_model(uri)

    def model_input(self, date: Date | str, unit_ids: Sequence[str] | None = None) -> pd.DataFrame:
        """Return what the demand model takes to forecast `date`, by default for all units."""
        day = _parse_day(date)
        inputs = ForecastInputs(Marts.open(self._workspace), self._workspace.settings, day)
        if unknown := sorted(set(unit_ids or []) - set(inputs.units.index)):
            raise BadInputError(f"There is no unit {unknown[0]!r} on {day}.")
        frames = []
        for shard in inputs.marts.shards or [0]:
            panel = inputs.panel(shard, day - HISTORY_DAYS * DAY)
            if unit_ids is not None:
                panel = panel.select(pd.Index(panel.unit_ids).isin(unit_ids))
            frames.append(to_rows(inputs.without_faulty_readings(panel)))
        recipe = inputs.marts.version.feature_recipe
        return pd.concat(frames, ignore_index=True).assign(**{RECIPE: recipe})

    def training_rows(self, last: Date | str) -> tuple[pd.DataFrame, np.ndarray]:
        """Return the features and kWh that your own model would learn from, for days to `last`."""
        design, day = CustomDesign("", None, {}), _parse_day(last)
        inputs = inputs_with_actuals(self._workspace, day, day)
        panel = inputs.panel(None, inputs.history_start(day - design.history_days * DAY))
        panel = inputs.without_faulty_readings(panel).between(panel.first_day, day)
        return design.training_rows(panel, inputs.settings.reading_lag_days)

    def backtest(
        self,
        first: Date | str,
        last: Date | str,
        *,
        models: Mapping[str, Any] | None = None,
        features: Mapping[str, Feature] | None = None,
        metrics: Mapping[str, Callable[[np.ndarray, np.ndarray], float]] | None = None,
        beside: Sequence[str] = ("bl01", "regression"),
        refit_days: int = 28,
    ) -> Backtest:
        """Back-test day-ahead demand by your scikit-learn `models`, and by the designs `beside`.

        All are scored on the same half hours. Your models also see `features`, and a metric takes
        the metered and the forecast kWh.
        """
        if features and not models:
            raise BadInputError("Features go to your own models: give one in `models`.")
        own = [CustomDesign(name, model, features or {}) for name, model in (models or {}).items()]
        designs = [*map(find_design, beside), *own]
        names = [design.name for design in designs]
        if not names or len({*names, "metered_kwh", "unit_id", "ts"}) != len(names) + 3:
            raise BadInputError(f"Give some models, each with a name of its own, not {names}.")
        inputs = inputs_with_actuals(self._workspace, _parse_day(first), _parse_day(last))
        breakdowns, frames = {name: ErrorBreakdown(inputs, _parse_day(first)) for name in names}, []
        for shard in backtest_shards(inputs, designs, _parse_day(first), refit_days):
            forecasts = dict(zip(names, shard.forecasts_kwh, strict=True))
            scored_kwh = shard.scored_kwh
            for name, kwh in forecasts.items():
                breakdowns[name].add(shard.panel.unit_ids, kwh, scored_kwh)
            frames.append(panel_rows(shard.panel, metered_kwh=scored_kwh, **forecasts))
        rows = pd.concat(frames, ignore_index=True)
        overall = {name: breakdown.overall.scores() for name, breakdown in breakdowns.items()}
        scores, metered_kwh = pd.DataFrame(overall).T[SCORES], rows["metered_kwh"].to_numpy()
        for label, metric in (metrics or {}).items():
            scores[label] = [metric(metered_kwh, rows[name].to_numpy()) for name in names]
        return Backtest(scores.rename_axis("model"), rows)


def _parse_day(day: Date | str) -> Date:
    try:
        return Date.fromisoformat(str(day)[:10])
    except ValueError:
        raise BadInputError(f"{day!r} is not a date such as 2025-01-31.") from None
