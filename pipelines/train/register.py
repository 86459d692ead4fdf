"""After the shards are fitted: register the day's models, and serve them."""

from pipelines.inputs import ForecastInputs
from pipelines.train.fit import fit_folder
from pipelines.train.flexibility import choose_flexibility, refit_flexibility
from pipelines.train.history import load_history
from pipelines.train.models import (
    DEMAND,
    FLEXIBILITY,
    SERVING_CODE,
    DesignChoice,
    pin,
    run_tags,
    unless_mlflow_is_away,
)
from storage.registry import ModelVersion, Registry
from storage.runs import Run
from training.demand.designs import DESIGNS as DEMAND_DESIGNS
from training.flexibility import shortfall
from training.flexibility.designs import DESIGNS
from training.flexibility.history import only


def register_models(run: Run) -> None:
    if not (choice := DesignChoice.of(run)):
        run.report(
            "train", f"skipped: {'no design is known' if run.marts.shards else 'no readings'}"
        )
        return
    with unless_mlflow_is_away(run, "train"):
        registry = Registry(run.workspace)
        demand = _register_demand(run, registry, choice)
        pin(run, registry, demand)
        run.report("train", f"demand {demand.label} ({choice.how or 'refitted'})")

        history = only(load_history(run)[0], ForecastInputs.of(run).groups)
        if not history.groups or shortfall(history):
            return
        last = registry.in_force(FLEXIBILITY, run.day)
        last = last if last and last.design in DESIGNS else None
        # A design taken for want of events to compare on is chosen again until there are enough.
        if last and not choice.how and last.held_out_mae_pct is not None:
            flexibility, how = refit_flexibility(run, registry, history, last), "refitted"
        else:
            flexibility, how = choose_flexibility(run, registry, history, last)
        pin(run, registry, flexibility)
        run.report("train", f"flexibility {flexibility.label} ({how})")


def _register_demand(run: Run, registry: Registry, choice: DesignChoice) -> ModelVersion:
    params = {"design": choice.design, **DEMAND_DESIGNS[choice.design].params}
    tags = run_tags(run, "refit")
    with registry.experiment_run("demand", f"served for {run.day}", params, tags):
        if run.has("accuracy"):
            recent = run.load("accuracy")[["total_mae_pct", "bias_pct", "coverage_pct"]].mean()
            registry.log_scores(recent.add_prefix("published_").to_dict())
        tags |= {name: value for name, value in vars(choice).items() if name != "how"}
        return registry.register(DEMAND, SERVING_CODE, fit_folder(run), tags)
