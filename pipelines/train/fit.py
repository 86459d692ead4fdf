"""The work on one shard of homes: fit the chosen design, and bring its history up to date."""

from pathlib import Path

from features.calendar import DAY
from pipelines.inputs import ForecastInputs
from pipelines.train.history import update_history
from pipelines.train.models import DesignChoice
from storage.files import atomic_write
from storage.runs import Run
from training.demand.boosted import BoostedDesign, BoostedFit
from training.demand.designs import DESIGNS, REGRESSION, DemandFit


def fit_folder(run: Run) -> Path:
    return run.folder / "training" / "demand" / "fit"


def fit_shard(run: Run, shard: int) -> None:
    if not (choice := DesignChoice.of(run)):
        return
    inputs, design = ForecastInputs.of(run), DESIGNS[choice.design]
    lag_days = inputs.settings.reading_lag_days
    since = inputs.earliest(run.day - REGRESSION.history_days * DAY)
    panel = inputs.screened(inputs.panel(shard, since))
    read = panel.between(panel.first_day, inputs.last_reading_day)
    regression = REGRESSION.fit(read, lag_days)
    fit: DemandFit = regression
    if isinstance(design, BoostedDesign):
        fit = _shared_trees(run, inputs, design).with_regression(regression)
    elif design is not REGRESSION:
        fit = design.fit(read, lag_days)
    with atomic_write(fit_folder(run) / f"shard-{shard:04d}") as draft:
        fit.save(draft)
    update_history(run, inputs, shard, panel, regression)


def _shared_trees(run: Run, inputs: ForecastInputs, design: BoostedDesign) -> BoostedFit:
    """Whichever task comes first grows them, on a sample of the whole portfolio."""
    folder = run.folder / "training" / "trees"
    with run.workspace.lock("trees"):
        if not folder.exists():
            since = inputs.earliest(run.day - design.history_days * DAY)
            panel = inputs.screened(inputs.panel(None, since))
            read = panel.between(since, inputs.last_reading_day)
            with atomic_write(folder) as draft:
                design.fit(read, inputs.settings.reading_lag_days).save(draft)
    return design.load(folder)
