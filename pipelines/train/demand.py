"""Register the shards' demand fits: every design at a selection, or else the one in force."""

import math
from collections.abc import Mapping

from pipelines.known import Known
from pipelines.train import plots
from pipelines.train.models import DEMAND, SERVING_CODE, incumbent, run_tags
from pipelines.train.shards import errors_paths, first_held_out_day, fit_folder
from storage.registry import ModelVersion, Registry
from storage.runs import Run
from training.demand.designs import DESIGNS
from training.demand.scores import ErrorSums

DEFAULT_DESIGN = "regression"


def choose_demand(run: Run, registry: Registry) -> tuple[ModelVersion, str]:
    """The winner, and a phrase that says how it won."""
    first = first_held_out_day(Known.of(run))
    scores, versions = {}, {}
    for name, design in DESIGNS.items():
        shards = [ErrorSums.load(path) for path in errors_paths(run, name)]
        errors = sum(shards[1:], shards[0])
        scores[name] = errors.scores()
        params = {"design": name, "held_out_from": first, **design.params}
        tags = run_tags(run, "selection")
        with registry.experiment_run("demand", f"{name} for {run.day}", params, tags):
            registry.log_scores(scores[name])
            registry.log_figure(plots.held_out_totals(run, name, first, errors), "held_out.png")
            error_pct = scores[name]["total_mae_pct"]
            tags |= {
                "design": name,
                "chosen_for": run.day,
                "held_out_mae_pct": error_pct if math.isfinite(error_pct) else None,
            }
            versions[name] = registry.register(DEMAND, SERVING_CODE, fit_folder(run, name), tags)
    losses = {name: _loss(score) for name, score in scores.items()}
    if not all(map(math.isfinite, losses.values())):
        return versions[DEFAULT_DESIGN], "too few quiet days to compare designs"
    best = min(losses, key=losses.__getitem__)
    errors_pct = ", ".join(f"{name} {s['total_mae_pct']:.1f}%" for name, s in scores.items())
    return versions[best], f"held-out error of totals: {errors_pct}"


def refit_demand(run: Run, registry: Registry) -> ModelVersion:
    last = incumbent(run)
    params = {"design": last.design, **DESIGNS[last.design].params}
    tags = run_tags(run, "refit")
    with registry.experiment_run("demand", f"{last.design} for {run.day}", params, tags):
        if run.has("accuracy"):
            recent = run.load("accuracy")[["total_mae_pct", "bias_pct", "coverage_pct"]].mean()
            registry.log_scores(recent.add_prefix("published_").to_dict())
        tags |= {
            "design": last.design,
            "chosen_for": last.chosen_for,
            "held_out_mae_pct": last.held_out_mae_pct,
        }
        return registry.register(DEMAND, SERVING_CODE, fit_folder(run, last.design), tags)


def _loss(scores: Mapping[str, float]) -> float:
    # A product, so that a tenth off the homes' error is worth a tenth off the total's.
    return scores["home_rmse_pct"] * scores["total_mae_pct"]
