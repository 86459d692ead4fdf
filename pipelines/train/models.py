"""The registered models, and which versions of them a run uses."""

from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from storage.registry import ModelVersion, Registry
from storage.runs import Run

DEMAND = "flexcast-demand"
FLEXIBILITY = "flexcast-flexibility"
SERVING_CODE = Path(__file__).with_name("served.py")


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


def pinned(run: Run, model: str) -> ModelVersion | None:
    path = run.folder / "models" / f"{model}.json"
    return TypeAdapter(ModelVersion).validate_json(path.read_bytes()) if path.exists() else None


def keep_incumbent(run: Run, version: ModelVersion) -> None:
    """Record the demand design to refit, so that every shard refits the same one."""
    run.save_json("incumbent", vars(version))


def incumbent(run: Run) -> ModelVersion:
    return TypeAdapter(ModelVersion).validate_python(run.load_json("incumbent"))
