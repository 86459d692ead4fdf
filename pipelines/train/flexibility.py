"""Fit and register the model of demand given an event."""

from datetime import date

from features.groups import GroupHistory
from pipelines.train.models import FLEXIBILITY, SERVING_CODE, run_tags
from storage.files import atomic_write
from storage.registry import ModelVersion, Registry
from storage.runs import Run
from training.flexibility.designs import DEFAULT_DESIGN, DESIGNS
from training.flexibility.evaluation import evaluate
from training.selection import select_champion

# A band that should hold 90% of held-out half hours passes if it holds from this few to this many.
COVERAGE_PCT = 80, 97


def choose_flexibility(
    run: Run, registry: Registry, history: GroupHistory, last: ModelVersion | None
) -> tuple[ModelVersion, str]:
    """The winner, and a phrase that says how it won."""
    from pipelines.train import plots  # most days draw nothing, and Matplotlib is slow to load

    scores, tags = {}, run_tags(run, "selection")
    is_simulated = run.marts.version.is_simulated
    for name, design in DESIGNS.items():
        if not (held_out := evaluate(design, history, run.workspace.settings.reading_lag_days)):
            break
        scores[name] = held_out.scores
        params = {"design": name, **design.params}
        with registry.experiment_run("flexibility", f"{name} for {run.day}", params, tags):
            registry.log_scores(held_out.scores)
            figure = plots.held_out_events(is_simulated, name, history.groups, held_out)
            registry.log_figure(figure, "held_out.png")
            registry.log_figure(plots.calibration(is_simulated, name, held_out), "calibration.png")
    losses = {name: each["event_pinball_pct"] for name, each in scores.items()}
    least, most = COVERAGE_PCT
    is_calibrated = {name: least <= each["coverage_pct"] <= most for name, each in scores.items()}
    best = select_champion(last.design if last else DEFAULT_DESIGN, losses, is_calibrated)
    error_pct = scores[best]["mae_pct"] if scores else None
    version = _fit_and_register(run, registry, history, best, run.day, error_pct)
    if not scores:
        return version, "too few events to hold any out, so its odds are untested"
    listed = ", ".join(f"{name} {loss:.2f}%" for name, loss in losses.items())
    return version, f"held-out pinball loss in events: {listed}"


def refit_flexibility(
    run: Run, registry: Registry, history: GroupHistory, last: ModelVersion
) -> ModelVersion:
    choice = last.design, last.chosen_for, last.held_out_mae_pct
    return _fit_and_register(run, registry, history, *choice)


def _fit_and_register(
    run: Run,
    registry: Registry,
    history: GroupHistory,
    design: str,
    chosen_for: date,
    held_out_mae_pct: float | None,
) -> ModelVersion:
    folder = run.folder / "training" / "flexibility" / "fit"
    with atomic_write(folder) as draft:
        DESIGNS[design].fit(history, run.workspace.settings.reading_lag_days).save(draft)
    params, tags = {"design": design, **DESIGNS[design].params}, run_tags(run, "refit")
    with registry.experiment_run("flexibility", f"served for {run.day}", params, tags):
        tags |= {"design": design, "chosen_for": chosen_for, "held_out_mae_pct": held_out_mae_pct}
        return registry.register(FLEXIBILITY, SERVING_CODE, folder, tags)
