"""Fit and register the model of demand given an event."""

from collections.abc import Mapping
from typing import Any

from features.groups import GroupDays
from pipelines.train import plots
from pipelines.train.models import FLEXIBILITY, SERVING_CODE, run_tags
from storage.files import written_whole
from storage.registry import ModelVersion, Registry
from storage.runs import Run
from training.flexibility.designs import DESIGNS
from training.flexibility.evaluation import evaluate

DEFAULT_DESIGN = "linear"


def choose_flexibility(
    run: Run, registry: Registry, history: GroupDays
) -> tuple[ModelVersion, str]:
    """The winner, and a phrase that says how it won."""
    losses, versions = {}, {}
    for name, design in DESIGNS.items():
        held_out = evaluate(design, history, run.workspace.settings.reading_lag_days)
        if held_out is None and name != DEFAULT_DESIGN:
            continue
        params = {"design": name, **design.params}
        tags = run_tags(run, "selection")
        with registry.experiment_run("flexibility", f"{name} for {run.day}", params, tags):
            if held_out:
                losses[name] = held_out.scores["event_pinball_pct"]
                registry.log_scores(held_out.scores)
                figure = plots.held_out_events(run, name, history.groups, held_out)
                registry.log_figure(figure, "held_out.png")
                registry.log_figure(plots.calibration(run, name, held_out), "calibration.png")
                tags["held_out_mae_pct"] = held_out.scores["mae_pct"]
            tags |= {"design": name, "chosen_for": run.day}
            versions[name] = _fit_and_register(run, registry, history, tags)
    if not losses:
        return versions[DEFAULT_DESIGN], "too few events to hold any out, so its odds are untested"
    best = min(losses, key=losses.__getitem__)
    listed = ", ".join(f"{name} {loss:.2f}%" for name, loss in losses.items())
    return versions[best], f"held-out pinball loss in events: {listed}"


def refit_flexibility(
    run: Run, registry: Registry, history: GroupDays, last: ModelVersion
) -> ModelVersion:
    params = {"design": last.design, **DESIGNS[last.design].params}
    tags = run_tags(run, "refit")
    with registry.experiment_run("flexibility", f"{last.design} for {run.day}", params, tags):
        tags |= {
            "design": last.design,
            "chosen_for": last.chosen_for,
            "held_out_mae_pct": last.held_out_mae_pct,
        }
        return _fit_and_register(run, registry, history, tags)


def _fit_and_register(
    run: Run, registry: Registry, history: GroupDays, tags: Mapping[str, Any]
) -> ModelVersion:
    folder = run.folder / "training" / f"flexibility-{tags['design']}" / "fit"
    with written_whole(folder) as draft:
        DESIGNS[tags["design"]].fit(history, run.workspace.settings.reading_lag_days).save(draft)
    return registry.register(FLEXIBILITY, SERVING_CODE, folder, tags)
