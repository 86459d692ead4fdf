"""Move a run's results into the serving tables, in one transaction."""

from pipelines.forecast.assets import count_assets
from pipelines.train.models import DEMAND, FLEXIBILITY, pinned
from storage.files import remove
from storage.runs import Run, say
from storage.serving.publications import Serving
from storage.serving.schema import PUBLISHED


def publish(run: Run) -> None:
    run.save("assets", count_assets(run))
    frames = {name: run.load(name) for name in PUBLISHED if run.has(name)}
    demand, flexibility = pinned(run, DEMAND), pinned(run, FLEXIBILITY)
    simulated = ["The data is simulated."] if run.marts.version.is_simulated else []
    is_served = Serving(run.workspace).publish(
        run.id,
        run.day,
        frames,
        training=run.load_json("training") if demand else None,
        demand_model=demand and demand.label,
        flexibility_model=flexibility and flexibility.label,
        notes=[*simulated, *run.notes()],
        error=None,
    )
    for fit in run.folder.glob("training/*/fit"):
        remove(fit)  # the registry has them
    counts = ", ".join(
        f"{len(frames[name]):,} {name}"
        for name in ("assets", "demand", "flexibility", "offers")
        if name in frames
    )
    overtaken = f"not needed: a later run has already published {run.day}"
    say("publish", f"rows for {run.day}: {counts}" if is_served else overtaken)
