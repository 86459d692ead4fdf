"""Back-test the models of devices' starts, one at a time or swept over many settings.

The sweep follows chapter 9 of Neupane, "Predictive Data Analytics for Energy Demand Flexibility".
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from sklearn.metrics import precision_recall_curve

from features.calendar import DAY
from features.devices.usage import RESOLUTIONS, DeviceUsage
from pipelines.charts import BLUE, GREY, new_chart
from pipelines.inputs import ForecastInputs
from pipelines.offers.usage import DeviceHistory
from pipelines.train.models import data_tags
from storage.errors import BadInputError
from storage.fingerprints import fingerprint
from storage.registry import Registry
from storage.runs import log_progress
from storage.user_code import load_function, read_source
from storage.workspace import Workspace
from studies.backtest import common
from training.devices.starts.backtest import VALIDATION_DAYS, backtest_starts, start_scores
from training.devices.starts.boosted import DEFAULT_FEATURES
from training.devices.starts.designs import DESIGNS, StartDesign, fit_classifier
from training.devices.starts.examples import FEATURES, TRAINING_DAYS, Predict

EXPERIMENT = "backtest-starts"
BEST = "best-f1"


@dataclass(frozen=True)
class SweepTrial:
    """One combination to back-test. A model or feature may be the user's, as FILE.py:FUNCTION."""

    model: str
    features: tuple[str, ...] = ()
    resolution: str = "hourly"

    @property
    def design(self) -> StartDesign:
        if self.model in DESIGNS:
            return DESIGNS[self.model]
        make_classifier = _user_code(self.model, "model", DESIGNS)
        return StartDesign(partial(fit_classifier, make_classifier), DEFAULT_FEATURES)

    def resolved(self) -> "SweepTrial":
        """Return the trial with the features that it will really use."""
        if self.resolution not in RESOLUTIONS:
            choices = ", ".join(RESOLUTIONS)
            raise BadInputError(f"{self.resolution!r} is no resolution: use {choices}.")
        defaults = self.design.features
        return replace(self, features=(self.features or defaults) if defaults else ())

    def rows(
        self, inputs: ForecastInputs, first: date, last: date, refit_days: int
    ) -> pd.DataFrame:
        """Return the rows of `backtest_starts` for every device."""
        features = [FEATURES.get(n) or _user_code(n, "feature", FEATURES) for n in self.features]
        since = first - (TRAINING_DAYS + VALIDATION_DAYS) * DAY
        devices = DeviceHistory(inputs, since, learn_before=first)
        if devices.units.empty:
            raise BadInputError("No EV or wet appliance has runs or readings by then to back-test.")
        frames, design = [], self.design

        def fit(usage: DeviceUsage) -> Predict:
            return design.fit(usage, features)

        for usage in devices.chunks():
            usage = replace(usage, resolution=self.resolution)
            with common.progress_bar(self.model, (last - first).days + 1) as advance:
                days = usage.day_number(first), usage.day_number(last)
                frames.append(backtest_starts(fit, usage, *days, refit_days, advance))
        rows = pd.concat(frames, ignore_index=True)
        if not rows["is_scored"].any():
            raise BadInputError(f"No device was in use from {first} to {last}: choose other days.")
        return rows


def backtest_to_file(
    workspace: Workspace, trial: SweepTrial, first: date, last: date, out: Path, refit_days: int
) -> pd.DataFrame:
    """Write the forecasts to `out`, and return their scores for each class of device."""
    inputs = common.inputs_with_cycles(workspace, first, last)
    with common.output_file(out) as draft:
        rows = trial.rows(inputs, first, last, refit_days)
        rows[["unit_id", "ts", "probability"]].to_parquet(draft, index=False)
    rows = rows[rows["is_scored"]]
    kinds = rows.groupby(rows["unit_id"].map(inputs.units["asset_class"]))
    scores = {"all": start_scores(rows)} | {kind: start_scores(each) for kind, each in kinds}
    params = vars(trial) | {"from": first, "to": last, "refit_days": refit_days, "threshold": BEST}
    _log(Registry(workspace), inputs, params, rows, scores["all"], "")
    common.report_backtest(inputs, "starts", trial.model, refit_days, out, [])
    return pd.DataFrame(scores).T.astype({"devices": int}).rename_axis("asset_class").reset_index()


def sweep(
    workspace: Workspace,
    trials: Sequence[SweepTrial],
    thresholds: Sequence[float | None],
    metrics: Sequence[str],
    first: date,
    last: date,
    refit_days: int,
) -> Iterator[dict[str, Any]]:
    """Yield each trial's settings and scores, from MLflow if it has run on this data and code."""
    inputs, registry = common.inputs_with_cycles(workspace, first, last), Registry(workspace)
    tags = data_tags(inputs.marts)
    scorers = {name.rpartition(":")[2]: _user_code(name, "metric", {}) for name in metrics}
    for trial in trials:
        rows, names = None, (trial.model, *trial.features, *metrics)
        code = [read_source(name) for name in names if ":" in name]
        for threshold in thresholds:
            labels = vars(trial) | {"features": ",".join(trial.features)}
            labels["threshold"] = threshold or BEST
            params = labels | {"from": first, "to": last, "refit_days": refit_days}
            digest = fingerprint([params, code, tags, inputs.devices_known_until])
            if scores := registry.logged_scores(EXPERIMENT, digest):
                log_progress("sweep", f"already run: {', '.join(map(str, labels.values()))}")
            else:
                if rows is None:
                    rows = trial.rows(inputs, first, last, refit_days).query("is_scored")
                judged = rows.assign(threshold=threshold) if threshold else rows
                arguments = rows["started"].to_numpy(), rows["probability"].to_numpy()
                scores = start_scores(judged)
                scores |= {name: float(scorer(*arguments)) for name, scorer in scorers.items()}
                _log(registry, inputs, params, judged, scores, digest)
            yield labels | {"threshold": str(labels["threshold"])} | dict(sorted(scores.items()))


def sweep_trials(
    models: list[str], features: list[str], resolutions: list[str]
) -> list[SweepTrial]:
    """Return each distinct combination. Each of `features` is a set of names, joined by commas."""
    sets = [tuple(each.split(",")) for each in features] or [()]
    combinations = product(models or DESIGNS, sets, resolutions or ["hourly"])
    return list(dict.fromkeys(SweepTrial(*each).resolved() for each in combinations))


def _user_code(name: str, kind: str, built_in: Mapping[str, Any]) -> Any:
    """Return the user's function of this name, or else refuse it and list the built-in ones."""
    if ":" not in name:
        choices = "".join(f"{each}, " for each in built_in)
        raise BadInputError(f"There is no {kind} {name!r}: use {choices}or FILE.py:FUNCTION.")
    return load_function(name, Path())


def _log(
    registry: Registry,
    inputs: ForecastInputs,
    params: dict[str, Any],
    rows: pd.DataFrame,
    scores: dict[str, float],
    digest: str,
) -> None:
    name = f"{params['model']}, {params['resolution']}"
    tags = data_tags(inputs.marts) | {"digest": digest}
    with registry.experiment_run(EXPERIMENT, name, params, tags):
        registry.log_scores(scores)
        if rows["started"].any():
            registry.log_figure(_precision_recall(name, inputs, rows), "precision_recall.png")


def _precision_recall(name: str, inputs: ForecastInputs, rows: pd.DataFrame) -> Figure:
    figure, (pane,) = new_chart(
        f"Starts of all devices: {name}", is_simulated=inputs.marts.version.is_simulated, height=4
    )
    precision, recall, _ = precision_recall_curve(rows["started"], rows["probability"].round(3))
    pane.plot(100 * recall[:-1], 100 * precision[:-1], color=BLUE, label="model")
    pane.axhline(100 * rows["started"].mean(), color=GREY, linestyle=":", label="chance")
    pane.set(xlabel="recall, %", ylabel="precision, %", xlim=(0, 100), ylim=(0, 100))
    pane.legend(frameon=False)
    return figure
