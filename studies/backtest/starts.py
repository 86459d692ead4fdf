"""Prequential back-tests of devices' starts, one at a time or swept over many settings.

The sweep is the platform of chapter 9 of Neupane's thesis.
"""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.metrics import precision_recall_curve

from features.calendar import DAY
from features.devices.usage import RESOLUTIONS, DeviceUsage
from pipelines.charts import BLUE, GREY, new_chart
from pipelines.inputs import ForecastInputs
from pipelines.offers.usage import DeviceHistory
from storage.errors import BadInputError
from storage.registry import Registry
from storage.runs import log_progress
from storage.user_code import load_function, source_of
from storage.workspace import Workspace
from studies.backtest.common import inputs_with_actuals, output_file, progress_bar, report, run_tags
from training.devices.starts.backtest import VALIDATION_DAYS, backtest_starts
from training.devices.starts.boosted import DEFAULT_FEATURES
from training.devices.starts.classifiers import fit_classifier
from training.devices.starts.designs import DESIGNS, StartDesign
from training.devices.starts.examples import FEATURES, TRAINING_DAYS
from training.devices.starts.scores import start_scores

EXPERIMENT = "backtest-starts"
BEST = "best-f1"
Metric = Callable[[np.ndarray, np.ndarray], float]


@dataclass(frozen=True)
class SweepTrial:
    """A model, feature or metric may be the user's own, as FILE.py:FUNCTION."""

    model: str
    features: tuple[str, ...] = ()
    resolution: str = "hourly"

    @property
    def design(self) -> StartDesign:
        if self.model in DESIGNS:
            return DESIGNS[self.model]
        return StartDesign(
            partial(fit_classifier, _own(self.model, "model", DESIGNS)), DEFAULT_FEATURES
        )

    def resolved(self) -> "SweepTrial":
        """With the features that it will really use."""
        if self.resolution not in RESOLUTIONS:
            raise BadInputError(
                f"{self.resolution!r} is no resolution: use {', '.join(RESOLUTIONS)}."
            )
        usual = self.design.features
        return replace(self, features=(self.features or usual) if usual else ())

    def rows(
        self, inputs: ForecastInputs, first: date, last: date, refit_days: int
    ) -> pd.DataFrame:
        """`unit_id`, `ts`, `probability`, `threshold`, `started` and `is_scored`."""
        features = [FEATURES.get(name) or _own(name, "feature", FEATURES) for name in self.features]
        devices = DeviceHistory(
            inputs, first - (TRAINING_DAYS + VALIDATION_DAYS) * DAY, learn_before=first
        )
        if devices.units.empty:
            raise BadInputError("No EV or wet appliance has runs or readings by then to back-test.")
        frames, fit = [], partial(_fit, self.design, features)
        for usage in devices.chunks():
            usage = replace(usage, resolution=self.resolution)
            with progress_bar(self.model, (last - first).days + 1) as advance:
                done = backtest_starts(
                    fit, usage, usage.number(first), usage.number(last), refit_days, advance
                )
            is_row = np.broadcast_to(done.is_forecast[..., None], done.started.shape)
            device, day, period = np.nonzero(is_row)
            starts = usage.instants((24.0 * done.days[:, None] + usage.edges[:-1]).ravel())
            columns = {
                "unit_id": usage.devices["unit_id"].array.take(device),
                "ts": starts[day * done.started.shape[2] + period],
                "probability": done.probability[is_row],
                "threshold": done.threshold[day],
                "started": done.started[is_row],
                "is_scored": done.is_scored[device, day],
            }
            # The hour that a clock change skips has the next one's time.
            frames.append(pd.DataFrame(columns).drop_duplicates(["unit_id", "ts"], keep="last"))
        rows = pd.concat(frames, ignore_index=True)
        if not rows["is_scored"].any():
            raise BadInputError(f"No device was in use from {first} to {last}: choose other days.")
        return rows


def backtest_to_file(
    workspace: Workspace, trial: SweepTrial, first: date, last: date, out: Path, refit_days: int
) -> pd.DataFrame:
    inputs, trial = inputs_for_starts(workspace, first, last), trial.resolved()
    with output_file(out) as draft:
        rows = trial.rows(inputs, first, last, refit_days)
        rows[["unit_id", "ts", "probability"]].to_parquet(draft, index=False)
    rows = rows[rows["is_scored"]]
    kinds = rows.groupby(rows["unit_id"].map(inputs.units["asset_class"]))
    scores = {"all": start_scores(rows)} | {kind: start_scores(each) for kind, each in kinds}
    params = vars(trial) | {"from": first, "to": last, "refit_days": refit_days, "threshold": BEST}
    _log(workspace, inputs, params, rows, scores["all"], "")
    report(inputs, "starts", trial.model, refit_days, out, [])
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
    """Each trial's settings and scores, from MLflow if it has been run on this data and code."""
    inputs, registry = inputs_for_starts(workspace, first, last), Registry(workspace)
    own: dict[str, Metric] = {name.rpartition(":")[2]: _own(name, "metric", {}) for name in metrics}
    for trial in dict.fromkeys(trial.resolved() for trial in trials):
        rows = None
        for threshold in thresholds:
            shown = vars(trial) | {
                "features": ",".join(trial.features),
                "threshold": threshold or BEST,
            }
            params = shown | {"from": first, "to": last, "refit_days": refit_days}
            code = [
                source_of(name) for name in (trial.model, *trial.features, *metrics) if ":" in name
            ]
            described = repr([params, code, run_tags(inputs), inputs.settings.device_lag_days])
            digest = hashlib.sha256(described.encode()).hexdigest()[:16]
            if scores := registry.scores_of(EXPERIMENT, digest):
                log_progress("sweep", f"already run: {', '.join(map(str, shown.values()))}")
            else:
                if rows is None:
                    rows = trial.rows(inputs, first, last, refit_days).query("is_scored")
                judged = rows.assign(threshold=threshold) if threshold else rows
                asked = rows["started"].to_numpy(), rows["probability"].to_numpy()
                scores = start_scores(judged) | {name: float(f(*asked)) for name, f in own.items()}
                _log(workspace, inputs, params, judged, scores, digest)
            yield shown | {"threshold": str(shown["threshold"])} | dict(sorted(scores.items()))


def trials_of(models: list[str], features: list[str], resolutions: list[str]) -> list[SweepTrial]:
    """Every combination. Each of `features` is a set of them, joined by commas."""
    sets = [tuple(each.split(",")) for each in features] or [()]
    return [
        SweepTrial(*each) for each in product(models or DESIGNS, sets, resolutions or ["hourly"])
    ]


def inputs_for_starts(workspace: Workspace, first: date, last: date) -> ForecastInputs:
    inputs = inputs_with_actuals(workspace, first, last)
    return replace(inputs, day=last + workspace.settings.device_lag_days * DAY)


def _fit(design: StartDesign, features: Sequence[Any], usage: DeviceUsage) -> Any:
    return design.fit(usage, features)


def _own(name: str, kind: str, built_in: Mapping[str, Any]) -> Any:
    if ":" not in name:
        choices = "".join(f"{each}, " for each in built_in)
        raise BadInputError(f"There is no {kind} {name!r}: use {choices}or FILE.py:FUNCTION.")
    return load_function(name, Path())


def _log(
    workspace: Workspace,
    inputs: ForecastInputs,
    params: dict[str, Any],
    rows: pd.DataFrame,
    scores: dict[str, float],
    digest: str,
) -> None:
    registry, name = Registry(workspace), f"{params['model']}, {params['resolution']}"
    with registry.experiment_run(EXPERIMENT, name, params, run_tags(inputs) | {"digest": digest}):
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
