"""Fit the chosen demand design to one shard of homes, and bring its history up to date."""

from pathlib import Path

from features.calendar import DAY
from pipelines.inputs import ForecastInputs
from pipelines.train.history import update_history
from pipelines.train.models import DesignChoice
from storage.files import atomic_write
from storage.runs import Run
from training.demand.boosted import BoostedDesign, BoostedFit
from training.demand.designs import DESIGNS, REGRESSION


def fit_folder(run: Run, kind: str) -> Path:
    """Return where a run keeps its "demand" or "flexibility" fit until it is registered."""
    return run.folder / "training" / kind / "fit"


def fit_shard(run: Run, shard: int) -> None:
    """Save the shard's fit and history. Does nothing if the run has no choice of design."""
    if not (choice := DesignChoice.of(run)):
        return
    inputs, design = ForecastInputs.for_run(run), DESIGNS[choice.design]
    lag_days = inputs.settings.reading_lag_days
    since = inputs.history_start(run.day - REGRESSION.history_days * DAY)
    panel = inputs.without_faulty_readings(inputs.panel(shard, since))
    training = panel.between(panel.first_day, inputs.last_reading_day)
    regression = REGRESSION.fit(training, lag_days)
    with atomic_write(fit_folder(run, "demand") / f"shard-{shard:04d}") as draft:
        if isinstance(design, BoostedDesign):
            _shared_trees(run, inputs, design).with_regression(regression).save(draft)
        else:
            (regression if design is REGRESSION else design.fit(training, lag_days)).save(draft)
    update_history(run, inputs, shard, panel, regression)


def _shared_trees(run: Run, inputs: ForecastInputs, design: BoostedDesign) -> BoostedFit:
    """Return the run's trees. The first task to ask trains them, on a sample of all shards."""
    folder = run.folder / "training" / "trees"
    with run.workspace.lock("trees"):
        if not folder.exists():
            since = inputs.history_start(run.day - design.history_days * DAY)
            panel = inputs.without_faulty_readings(inputs.panel(None, since))
            training = panel.between(since, inputs.last_reading_day)
            with atomic_write(folder) as draft:
                design.fit(training, inputs.settings.reading_lag_days).save(draft)
    return design.load(folder)
