"""Score every demand design on the same held-out days, and choose one."""

import math
from datetime import date
from pathlib import Path

import numpy as np

from features.calendar import DAY
from features.membership import is_supply_point
from pipelines.inputs import ForecastInputs
from pipelines.train import plots
from pipelines.train.models import DEMAND, DesignChoice, run_tags, unless_mlflow_is_away
from storage.files import atomic_write
from storage.registry import Registry
from storage.runs import Run
from training.demand.backtest import backtest_designs
from training.demand.designs import DEFAULT_DESIGN, DESIGNS
from training.demand.scores import ErrorSums, error_sums
from training.selection import select_champion

HELD_OUT_DAYS = 28
# Designs differ by far more than the chance in a sample of this many homes.
MAX_SHARDS, MAX_UNITS = 2, 2500
MAX_BIAS_PCT = 5


def assess_shard(run: Run, shard: int) -> None:
    """Fit every design before the held-out days, and score each on the same quiet half hours."""
    if shard not in run.marts.shards[:MAX_SHARDS]:
        return
    inputs = ForecastInputs.of(run)
    first, last = _first_held_out_day(inputs), inputs.last_reading_day
    longest = max(design.history_days for design in DESIGNS.values())
    panel = inputs.panel(shard, inputs.earliest(first - longest * DAY))
    panel = panel.select(
        np.flatnonzero(is_supply_point(inputs.units.loc[panel.unit_ids]))[:MAX_UNITS]
    )
    forecasts = backtest_designs(
        list(DESIGNS.values()),
        panel,
        first,
        last,
        lag_days=inputs.settings.reading_lag_days,
        refit_days=HELD_OUT_DAYS,
    )
    days = panel.between(first, last)
    actual_kwh = np.full(forecasts[0].shape, np.nan)
    actual_kwh[:, -len(days.days) :] = np.where(days.is_event_day[:, :, None], np.nan, days.kwh)
    actual_kwh[np.isnan(forecasts).any(axis=0)] = np.nan
    for name, kwh in zip(DESIGNS, forecasts, strict=True):
        with atomic_write(_errors_path(run, name, shard)) as draft:
            error_sums(kwh, actual_kwh).save(draft)


def choose(run: Run) -> None:
    """Log each design to MLflow, and keep the choice for the shards to fit."""
    if not run.marts.shards:
        return
    first, scores = _first_held_out_day(ForecastInputs.of(run)), {}
    with unless_mlflow_is_away(run, "select"):
        registry = Registry(run.workspace)
        for name, design in DESIGNS.items():
            shards = run.marts.shards[:MAX_SHARDS]
            parts = [ErrorSums.load(_errors_path(run, name, shard)) for shard in shards]
            errors = sum(parts[1:], parts[0])
            scores[name] = errors.scores()
            params = {"design": name, "held_out_from": first, **design.params}
            tags = run_tags(run, "selection")
            with registry.experiment_run("demand", f"{name} for {run.day}", params, tags):
                registry.log_scores(scores[name])
                registry.log_figure(plots.held_out_totals(run, name, first, errors), "held_out.png")
        last = registry.in_force(DEMAND, run.day)
        best = select_champion(
            last.design if last and last.design in DESIGNS else DEFAULT_DESIGN,
            # A product, so that a tenth off the homes' error is worth a tenth off the total's.
            {name: each["home_rmse_pct"] * each["total_mae_pct"] for name, each in scores.items()},
            {name: abs(each["bias_pct"]) <= MAX_BIAS_PCT for name, each in scores.items()},
        )
        if math.isfinite(error_pct := scores[best]["total_mae_pct"]):
            listed = ", ".join(f"{name} {s['total_mae_pct']:.1f}%" for name, s in scores.items())
            DesignChoice(best, run.day, error_pct, f"held-out error of totals: {listed}").keep(run)
        else:
            DesignChoice(best, run.day, None, "too few quiet days to compare designs").keep(run)


def _first_held_out_day(inputs: ForecastInputs) -> date:
    return inputs.last_reading_day - (HELD_OUT_DAYS - 1) * DAY


def _errors_path(run: Run, design: str, shard: int) -> Path:
    return run.folder / "training" / "errors" / f"{design}-{shard:04d}.parquet"
