"""The work on one shard of homes: fit a demand design, and walk it over past days."""

from datetime import date
from pathlib import Path

import numpy as np

from features.calendar import DAY
from features.panel import Panel
from pipelines.known import Known
from pipelines.train.models import incumbent
from pipelines.train.totals import first_history_day, save_shard_totals
from storage.files import written_whole
from storage.runs import Run
from training.demand.designs import DESIGNS
from training.demand.model import DemandDesign
from training.demand.scores import error_sums
from training.demand.walk import walk_forward

HELD_OUT_DAYS = 28
HELD_OUT_REFIT_DAYS = 7
HISTORY_REFIT_DAYS = 28


def fit_folder(run: Run, design: str) -> Path:
    return run.folder / "training" / design / "fit"


def totals_paths(run: Run, design: str) -> list[Path]:
    return [_shard_path(run, design, "totals", shard, ".npz") for shard in run.marts.shards]


def errors_paths(run: Run, design: str) -> list[Path]:
    return [_shard_path(run, design, "errors", shard, ".parquet") for shard in run.marts.shards]


def first_held_out_day(known: Known) -> date:
    return known.last_reading_day - (HELD_OUT_DAYS - 1) * DAY


def refit_shard(run: Run, shard: int) -> None:
    if run.marts.shards:
        design = DESIGNS[incumbent(run).design]
        known = Known.of(run)
        panel = known.panel(shard, first_history_day(known) - design.history_days * DAY)
        _fit(run, known, shard, panel, design)


def assess_shard(run: Run, shard: int) -> None:
    """Fit every design, and score each on the same homes and the same held-out quiet days."""
    if not run.marts.shards:
        return
    known = Known.of(run)
    first, last = first_held_out_day(known), known.last_reading_day
    longest = max(design.history_days for design in DESIGNS.values())
    panel = known.panel(shard, min(first, first_history_day(known)) - longest * DAY)
    lag_days = known.settings.reading_lag_days
    forecasts = {
        name: walk_forward(
            design, panel, first, last, lag_days=lag_days, refit_every_days=HELD_OUT_REFIT_DAYS
        )
        for name, design in DESIGNS.items()
    }
    held_out = panel.between(first, last)
    is_scored = np.all([np.isfinite(kwh) for kwh in forecasts.values()], axis=0)
    actual_kwh = np.where(is_scored & ~held_out.is_event_day[:, :, None], held_out.kwh, np.nan)
    for name, design in DESIGNS.items():
        with written_whole(_shard_path(run, name, "errors", shard, ".parquet")) as draft:
            error_sums(forecasts[name], actual_kwh).save(draft)
        _fit(run, known, shard, panel, design)


def _fit(run: Run, known: Known, shard: int, panel: Panel, design: DemandDesign) -> None:
    lag_days = known.settings.reading_lag_days
    recent = panel.between(run.day - design.history_days * DAY, known.last_reading_day)
    with written_whole(fit_folder(run, design.name) / f"shard-{shard:04d}") as draft:
        draft.mkdir()
        design.fit(recent, lag_days).save(draft)

    first = first_history_day(known)
    baseline_kwh = walk_forward(
        design, panel, first, run.day, lag_days=lag_days, refit_every_days=HISTORY_REFIT_DAYS
    )
    is_suspended = np.isin(panel.unit_ids, run.load("suspended")["unit_id"].to_numpy(object))
    path = _shard_path(run, design.name, "totals", shard, ".npz")
    save_shard_totals(path, known, panel.between(first, run.day), baseline_kwh, is_suspended)


def _shard_path(run: Run, design: str, kind: str, shard: int, suffix: str) -> Path:
    return run.folder / "training" / design / kind / f"shard-{shard:04d}{suffix}"
