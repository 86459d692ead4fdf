"""Fit the chosen demand design to one shard of homes, and bring its history up to date."""

import shutil
from functools import partial
from pathlib import Path
from typing import cast

from features.arrays import Floats
from features.calendar import DAY
from features.panel import Panel
from pipelines.inputs import ForecastInputs
from pipelines.train.carried import carried_moments
from pipelines.train.history import update_history
from pipelines.train.models import DesignChoice, demand_designs
from pipelines.train.own import OWN, OwnDesign, OwnFit, OwnModelError
from storage.files import atomic_write
from storage.runs import Run, detail
from storage.seals import SEAL, write_checksums
from storage.tracking import point_mlflow_at
from training.demand.boosted import BoostedDesign, BoostedFit
from training.demand.designs import DEFAULT_DESIGN, REGRESSION, candidates
from training.demand.model import DemandFit
from training.demand.terms import MAX_LAG_DAYS

HISTORY_DAYS = MAX_LAG_DAYS + 1  # before the delivery day, in the panel that a forecast sees


def fit_folder(run: Run, kind: str) -> Path:
    """Return where a run keeps its "demand" or "flexibility" fit until it is registered."""
    return run.folder / "training" / kind / "fit"


def shard_folder(model: Path, shard: int) -> Path:
    """Return where a demand model's folder keeps one shard's fit."""
    return model / f"shard-{shard:04d}"


def fit_shard(run: Run, shard: int) -> tuple[DemandFit, Panel, Floats] | None:
    """Save the shard's fit and history. Does nothing if the run has no choice of design.

    For a design of ours, return the fit, the panel that a forecast sees, and the delivery day's
    baselines as unit x period, which share most of their work with the history's.
    """
    if not (choice := DesignChoice.of(run)):
        return None
    inputs = ForecastInputs.for_run(run)
    design = _fit_own(run, inputs) if choice.design.startswith(OWN) else choice.design
    lag_days = inputs.settings.reading_lag_days
    since = inputs.history_start(inputs.last_reading_day - REGRESSION.history_days * DAY)
    firsts = since, run.day - HISTORY_DAYS * DAY
    read = inputs.panel(shard, min(firsts))
    panel, recent = (inputs.without_faulty_readings(read.between(d, run.day)) for d in firsts)
    training = panel.between(panel.first_day, inputs.last_reading_day)
    regression = REGRESSION.fit(training, lag_days, partial(carried_moments, run, shard))
    with atomic_write(shard_folder(fit_folder(run, "demand"), shard)) as draft:
        fit: DemandFit | None = None
        if (ours := candidates(inputs.user_features).get(design)) is None:
            shutil.copytree(_shared_folder(run, design), draft)
        elif isinstance(ours, BoostedDesign):
            (fit := _shared_trees(run, inputs, ours).with_regression(regression)).save(draft)
        else:
            (fit := regression if ours is REGRESSION else ours.fit(training, lag_days)).save(draft)
    if isinstance(fit, BoostedFit):
        shares = [fit.design.regression_share, 1]
        kwh, regression_kwh = fit.predict_blends(recent, run.day, run.day, shares)
    else:
        kwh = regression_kwh = regression.predict(recent, run.day, run.day)
        if fit and fit is not regression:
            kwh = fit.predict(recent, run.day, run.day)
    update_history(run, inputs, shard, panel, regression_kwh)
    detail.info(
        "Fitted %s to %d units' readings, to %s.",
        design,
        len(panel.unit_ids),
        inputs.last_reading_day,
    )
    return (fit, recent, kwh[:, 0]) if fit else None


def _shared_trees(run: Run, inputs: ForecastInputs, design: BoostedDesign) -> BoostedFit:
    """Return the run's trees. The first task to ask trains them, on a sample of all shards."""
    folder = _shared_folder(run, design.name)
    with run.workspace.lock("trees"):
        if not (folder / SEAL).exists():
            panel = _sample(inputs, design.history_days)
            training = panel.between(panel.first_day, inputs.last_reading_day)
            with atomic_write(folder, SEAL) as draft:
                design.fit(training, inputs.settings.reading_lag_days).save(draft)
                write_checksums(draft)
    return design.load(folder)


def _fit_own(run: Run, inputs: ForecastInputs) -> str:
    """Fit and try the team's model once for all shards, and return the design that will serve.

    If the model fails, the run's choice becomes the default design, with the reason.
    """
    with run.workspace.lock("trees"):
        choice = cast(DesignChoice, DesignChoice.of(run))  # another shard may have changed it
        folder = _shared_folder(run, choice.design)
        if (folder / SEAL).exists() or not choice.design.startswith(OWN):
            return choice.design
        try:
            design = demand_designs(inputs, run.workspace.home).get(choice.design)
            if not isinstance(design, OwnDesign):
                raise OwnModelError("it has left the `models` setting")
            point_mlflow_at(run.workspace)
            panel = _sample(inputs, design.history_days)
            training = panel.between(panel.first_day, inputs.last_reading_day)
            with atomic_write(folder, SEAL) as draft:
                design.fit(training, inputs.settings.reading_lag_days).save(draft)
                (saved := OwnFit.load(draft)).try_out(training)
                saved.predict(panel, run.day, run.day)
                write_checksums(draft)
        except OwnModelError as error:
            why = f"{choice.design} was set aside, since {error}."
            DesignChoice(DEFAULT_DESIGN, run.day, None, why=why, seen=choice.seen).save(run)
            return DEFAULT_DESIGN
        return choice.design


def _sample(inputs: ForecastInputs, history_days: int) -> Panel:
    since = inputs.history_start(inputs.day - history_days * DAY)
    return inputs.without_faulty_readings(inputs.panel(None, since))


def _shared_folder(run: Run, design: str) -> Path:
    # A task that is cleared may come back with another design, or with other marts.
    return run.folder / "training" / "shared" / f"{design}-{run.marts.version.number}"
