"""Model selection: score each model's designs on the same held-out days, and choose one."""

import math
from collections.abc import Mapping
from datetime import date
from pathlib import Path

import numpy as np

from features.calendar import DAY
from features.groups import GroupHistory
from features.membership import is_supply_point
from pipelines.inputs import ForecastInputs
from pipelines.train import plots
from pipelines.train.models import DEMAND, DesignChoice, run_tags, tolerate_mlflow_outage
from storage.files import atomic_write
from storage.registry import ModelVersion, Registry
from storage.runs import Run
from training.demand.backtest import backtest_designs
from training.demand.designs import DEFAULT_DESIGN, DESIGNS
from training.demand.scores import ErrorSums, error_sums
from training.flexibility import designs as flexibility
from training.flexibility.evaluation import evaluate

HELD_OUT_DAYS = 28
# Designs differ by far more than the sampling error of this many homes.
MAX_SHARDS, MAX_UNITS = 2, 2500
MAX_BIAS_PCT = 5
# A 90% band counts as calibrated if its held-out coverage is within these limits.
COVERAGE_LIMITS_PCT = 80, 97
# A smaller win is as likely to be luck, and every change of design unsettles the baselines.
MIN_GAIN = 0.01


def select_champion(
    champion: str, losses: Mapping[str, float], is_calibrated: Mapping[str, bool]
) -> str:
    """Return the best calibrated design that beats the champion by `MIN_GAIN`, or the champion."""
    to_beat = (1 - MIN_GAIN) * losses.get(champion, math.inf)
    better = [name for name, loss in losses.items() if loss < to_beat and is_calibrated[name]]
    return min(better, key=losses.__getitem__, default=champion)


def assess_shard(run: Run, shard: int) -> None:
    """Save each demand design's errors on the shard's held-out half hours outside event days."""
    if shard not in run.marts.shards[:MAX_SHARDS]:
        return
    inputs = ForecastInputs.for_run(run)
    first, last = _first_held_out_day(inputs), inputs.last_reading_day
    designs, lag_days = list(DESIGNS.values()), inputs.settings.reading_lag_days
    since = inputs.history_start(first - max(design.history_days for design in designs) * DAY)
    panel = inputs.panel(shard, since)
    is_scored = is_supply_point(inputs.units.loc[list(panel.unit_ids)])
    panel = panel.select(np.flatnonzero(is_scored)[:MAX_UNITS])
    forecasts = backtest_designs(
        designs, panel, first, last, lag_days=lag_days, refit_days=HELD_OUT_DAYS
    )
    days = panel.between(first, last)
    actual_kwh = np.full(forecasts[0].shape, np.nan)
    actual_kwh[:, -len(days.days) :] = np.where(days.is_event_day[:, :, None], np.nan, days.kwh)
    actual_kwh[np.isnan(forecasts).any(axis=0)] = np.nan
    for name, kwh in zip(DESIGNS, forecasts, strict=True):
        with atomic_write(_errors_path(run, name, shard)) as draft:
            error_sums(kwh, actual_kwh).save(draft)


def choose(run: Run) -> None:
    """Log each demand design to MLflow, and save the choice that the shards will fit."""
    if not run.marts.shards:
        return
    inputs, shards = ForecastInputs.for_run(run), run.marts.shards[:MAX_SHARDS]
    first, tags, scores = _first_held_out_day(inputs), run_tags(run, "selection"), {}
    with tolerate_mlflow_outage(run, "select"):
        registry = Registry(run.workspace)
        for name, design in DESIGNS.items():
            parts = [ErrorSums.load(_errors_path(run, name, shard)) for shard in shards]
            errors = sum(parts[1:], parts[0])
            scores[name] = errors.scores()
            params = {"design": name, "held_out_from": first, **design.params}
            with registry.experiment_run("demand", f"{name} for {run.day}", params, tags):
                registry.log_scores(scores[name])
                registry.log_figure(plots.demand_chart(inputs, name, first, errors), "held_out.png")
        last = registry.in_force(DEMAND, run.day)
        best = select_champion(
            last.design if last and last.design in DESIGNS else DEFAULT_DESIGN,
            # A product, so that a tenth off the homes' error is worth a tenth off the total's.
            {name: each["home_rmse_pct"] * each["total_mae_pct"] for name, each in scores.items()},
            {name: abs(each["bias_pct"]) <= MAX_BIAS_PCT for name, each in scores.items()},
        )
        if math.isfinite(error_pct := scores[best]["total_mae_pct"]):
            listed = ", ".join(f"{name} {s['total_mae_pct']:.1f}%" for name, s in scores.items())
            DesignChoice(best, run.day, error_pct, f"held-out error of totals: {listed}").save(run)
        else:
            DesignChoice(best, run.day, None, "too few quiet days to compare designs").save(run)


def choose_flexibility(
    run: Run, registry: Registry, history: GroupHistory, champion: ModelVersion | None
) -> DesignChoice:
    """Log each flexibility design to MLflow, and return the best by pinball loss in events."""
    scores, tags, is_simulated = {}, run_tags(run, "selection"), run.marts.version.is_simulated
    in_force = champion.design if champion else flexibility.DEFAULT_DESIGN
    for name, design in flexibility.DESIGNS.items():
        if not (held_out := evaluate(design, history, run.workspace.settings.reading_lag_days)):
            how = "too few events to hold any out, so it is untested"
            return DesignChoice(in_force, run.day, None, how)
        scores[name], params = held_out.scores(), {"design": name, **design.params}
        with registry.experiment_run("flexibility", f"{name} for {run.day}", params, tags):
            registry.log_scores(scores[name])
            registry.log_figure(plots.fan_chart(is_simulated, name, held_out), "held_out.png")
            reliability = plots.calibration_chart(is_simulated, name, held_out)
            registry.log_figure(reliability, "calibration.png")
    losses = {name: each["event_pinball_pct"] for name, each in scores.items()}
    low, high = COVERAGE_LIMITS_PCT
    is_calibrated = {name: low <= each["coverage_pct"] <= high for name, each in scores.items()}
    best = select_champion(in_force, losses, is_calibrated)
    listed = ", ".join(f"{name} {loss:.2f}%" for name, loss in losses.items())
    how = f"held-out pinball loss in events: {listed}"
    return DesignChoice(best, run.day, scores[best]["mae_pct"], how)


def _first_held_out_day(inputs: ForecastInputs) -> date:
    return inputs.last_reading_day - (HELD_OUT_DAYS - 1) * DAY


def _errors_path(run: Run, design: str, shard: int) -> Path:
    return run.folder / "training" / "errors" / f"{design}-{shard:04d}.parquet"
