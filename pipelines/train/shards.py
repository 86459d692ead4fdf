"""The work on one shard of homes: fit the chosen design, and bring its history up to date."""

from pathlib import Path

from features.calendar import DAY
from features.panel import Panel
from pipelines.known import Known
from pipelines.train.history import update_history
from pipelines.train.models import Choice
from storage.files import written_whole
from storage.runs import Run
from training.demand.boosted import BoostedDesign, BoostedFit
from training.demand.designs import DESIGNS, REGRESSION, DemandFit


def fit_folder(run: Run) -> Path:
    return run.folder / "training" / "demand" / "fit"


def fit_shard(run: Run, shard: int) -> None:
    if not (choice := Choice.of(run)):
        return
    known, design = Known.of(run), DESIGNS[choice.design]
    lag_days = known.settings.reading_lag_days
    since = known.earliest(run.day - REGRESSION.history_days * DAY)
    panel = known.screened(known.panel(shard, since))
    read = panel.between(panel.first_day, known.last_reading_day)
    regression = REGRESSION.fit(read, lag_days)
    fit: DemandFit = regression
    if isinstance(design, BoostedDesign):
        fit = _shared_trees(run, known, design, shard, panel).with_regression(regression)
    elif design is not REGRESSION:
        fit = design.fit(read, lag_days)
    with written_whole(fit_folder(run) / f"shard-{shard:04d}") as draft:
        fit.save(draft)
    update_history(run, known, shard, panel, regression)


def _shared_trees(
    run: Run, known: Known, design: BoostedDesign, shard: int, panel: Panel
) -> BoostedFit:
    """Whichever task comes first grows them, always on the first shard."""
    folder, first = run.folder / "training" / "trees", run.marts.shards[0]
    with run.workspace.lock("trees"):
        if not folder.exists():
            since = known.earliest(run.day - design.history_days * DAY)
            if (shard, since) != (first, panel.first_day):
                panel = known.screened(known.panel(first, since))
            read = panel.between(since, known.last_reading_day)
            with written_whole(folder) as draft:
                design.fit(read, known.settings.reading_lag_days).save(draft)
    return design.load(folder)
