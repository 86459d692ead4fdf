"""The steps of the weekly job: `model_substations`, and `buddy_substations`."""

from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from pipelines.inputs.window import HistoryWindow
from pipelines.train.models import pin, run_tags
from pipelines.train.served import substations as served
from pipelines.weekly.substations.buddies import Buddying, CannotBuddyError
from pipelines.weekly.substations.headroom import UptakeScenario
from pipelines.weekly.substations.network import Network
from storage.model_files import Interface
from storage.registry import Registry
from storage.runs import Run

MODEL = "flexcast-substations"


def model_substations(run: Run) -> None:
    """Save `substation_features` and `substation_accuracy`, and register the GAMs."""
    if (network := _network(run, "substations")) is None:
        return
    accuracy = network.accuracy()
    features = network.features.assign(**network.span)
    # A substation with very few customers would show their own loads.
    run.save("substation_features", features[_is_large(network, features)])
    run.save("substation_accuracy", accuracy)

    registry, tags = Registry(run.workspace), run_tags(run, "weekly")
    params = {"period": network.history, "monitored": len(network.metered_kwh)}
    params |= {f"{name}_terms": list(gam.splines) for name, gam in network.model.gams.items()}
    with registry.experiment_run(MODEL, "key features", params, tags):
        scores = accuracy.melt("feature").to_numpy()
        registry.log_scores({f"{feature}/{name}": value for feature, name, value in scores})
        if network.model.gams:
            with TemporaryDirectory() as folder:
                network.model.save(Path(folder))
                tags |= {"design": "gam", "chosen_for": run.day}
                interface = Interface(served.__name__, served.example(), served.OUTPUTS)
                text = f"Fitted to {len(network.metered_kwh)} monitored substations."
                pin(run, registry, registry.register(MODEL, Path(folder), interface, tags, text))
    run.report("substations", *network.describe())


def buddy_substations(run: Run) -> None:
    """Save `substation_headroom`, to publish, and `headroom_by_clock` and `buddies`."""
    if (network := _network(run, "buddy")) is None:
        return
    settings = run.workspace.settings.substations
    try:
        buddying = Buddying.prepare(network, "F", settings.weight, settings.seed)
    except CannotBuddyError as refusal:
        run.report("buddy", "skipped", [str(refusal)])
        return
    buddied, refusals = buddying.assign_all()
    if not buddied:
        run.report("buddy", "skipped", refusals)
        return
    scenario = UptakeScenario(buddying)
    headroom = scenario.headroom(buddied).assign(**network.span)
    run.save("substation_headroom", headroom[_is_large(network, headroom)])
    run.save("headroom_by_clock", scenario.by_clock(buddied))
    run.save("buddies", pd.concat(map(buddying.profiles, buddied)))

    registry = Registry(run.workspace)
    params = {"period": network.history, "weight": settings.weight, "seed": settings.seed}
    with registry.experiment_run(MODEL, "buddying", params, run_tags(run, "weekly")):
        registry.log_scores(
            {
                "profiles": len(buddying.pool),
                "buddied": len(buddied),
                "median_misfit_pct": headroom["misfit_pct"].median(),
                "over_rating": int((headroom["headroom_kw"] < 0).sum()),
            }
        )
    line, notes = scenario.describe(headroom)
    run.report("buddy", line, [*refusals, *notes])


def _network(run: Run, stage: str) -> Network | None:
    if run.marts.table("substations").empty or not run.marts.shards:
        run.report(stage, "skipped: it needs a substations table, and readings")
        return None
    return Network.load(HistoryWindow.for_run(run, run.workspace.settings.substations.weeks))


def _is_large(network: Network, rows: pd.DataFrame) -> pd.Series:
    customers = rows["substation_id"].map(network.substations["customers"])
    return customers >= network.history.workspace.settings.min_group_size
