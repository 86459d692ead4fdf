"""The registered models, and which designs and versions of them a run uses."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from storage.registry import ModelVersion, Registry, registry_faults
from storage.runs import Run, RunFiles

DEMAND = "flexcast-demand"
FLEXIBILITY = "flexcast-flexibility"
DEVICES = "flexcast-devices"
SERVING_CODE = Path(__file__).with_name("pyfunc.py")


@dataclass(frozen=True)
class DesignChoice:
    """The demand design that every shard is to fit."""

    design: str
    chosen_for: date
    held_out_mae_pct: float | None
    how: str | None = None  # set if this run chose it

    def keep(self, run: Run) -> None:
        run.save_json("choice", vars(self))

    @classmethod
    def of(cls, run: Run) -> "DesignChoice | None":
        """None if there are no readings, or MLflow was away."""
        saved = run.load_json("choice")
        return TypeAdapter(cls).validate_python(saved) if saved else None


def run_tags(run: Run, training: str) -> dict[str, Any]:
    return {
        "flexcast_run": run.id,
        "day": run.day,
        "training": training,
        "data_version": run.marts.version.data_version,
        "data": "simulated" if run.marts.version.is_simulated else "real",
    }


def pin(run: Run, registry: Registry, version: ModelVersion) -> None:
    """Serve `version`. The run keeps to it, whatever becomes champion meanwhile."""
    registry.serve(version)
    run.save_json(f"models/{version.model}", vars(version))


def pinned(run: RunFiles, model: str) -> ModelVersion | None:
    saved = run.load_json(f"models/{model}")
    return TypeAdapter(ModelVersion).validate_python(saved) if saved else None


@contextmanager
def unless_mlflow_is_away(run: Run, stage: str) -> Iterator[None]:
    """Leave the block and flag the run, which goes on to publish what it can."""
    try:
        yield
    except registry_faults() as error:
        run.flag("mlflow", "MLflow could not be reached, so no model was registered.")
        # Only the kind of fault is told, because its text may hold a URL with a password.
        run.report(f"{stage}-fault", "MLflow is away", [f"It raised {type(error).__name__}."])
