"""After the shards are fitted: settle on the day's models, and serve them."""

from pipelines.known import Known
from pipelines.train.demand import choose_demand, refit_demand
from pipelines.train.flexibility import choose_flexibility, refit_flexibility
from pipelines.train.models import FLEXIBILITY, pin
from pipelines.train.shards import totals_paths
from pipelines.train.totals import group_days
from storage.registry import Registry
from storage.runs import Run
from training.flexibility import shortfall
from training.flexibility.designs import DESIGNS


def register_models(run: Run, *, is_selection: bool) -> None:
    if not run.marts.shards:
        run.report("train", "skipped: there are no readings")
        return
    registry = Registry(run.workspace)
    run.save_json("training", "selection" if is_selection else "refit")
    demand, how = (
        choose_demand(run, registry) if is_selection else (refit_demand(run, registry), "refitted")
    )
    pin(run, registry, demand)
    lines = [f"demand {demand.label} ({how})"]

    history, _ = group_days(Known.of(run), totals_paths(run, demand.design))
    if history.groups and not shortfall(history):
        last = None if is_selection else registry.in_force(FLEXIBILITY, run.day)
        # A design taken for want of events to compare on is chosen again until there are enough.
        if last and last.design in DESIGNS and last.held_out_mae_pct is not None:
            flexibility, how = refit_flexibility(run, registry, history, last), "refitted"
        else:
            flexibility, how = choose_flexibility(run, registry, history)
        pin(run, registry, flexibility)
        lines.append(f"flexibility {flexibility.label} ({how})")
    for line in lines:
        run.report("train", line)
