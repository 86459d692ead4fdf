"""Rebuild the partitions that new loads have touched, and make them current once tests pass."""

import hashlib
import uuid
from collections.abc import Iterable
from datetime import date
from pathlib import Path

from pipelines.ingest.parts import range_days
from pipelines.transform.dbt import run_dbt
from pipelines.transform.inputs import PartitionKey, lay_out_inputs, partitions_touched
from storage.errors import BadInputError
from storage.files import remove
from storage.marts import Partition, Version, commit_version, current_version
from storage.raw import RawLake
from storage.workspace import Workspace, bundled

PARTITIONED = ("unit_days", "fine_readings")


def transform(workspace: Workspace) -> tuple[Version, str]:
    """The marts' version after the build, and a line that says what was done."""
    with workspace.lock("transform"):
        raw = RawLake(workspace)
        if not raw.loads:
            raise BadInputError(
                f"{workspace.home} holds no data yet. Give a portfolio folder with --data, "
                "or set `data` in flexcast.toml."
            )
        days = range_days(len(raw.meters()["shard"].unique()))
        recipe = _digest([workspace.settings.timezone, str(days), *_project_sql()])
        last = current_version(workspace)
        base = last if last and last.recipe == recipe else None
        if base and base.last_load == raw.loads[-1].id:
            return base, "the marts are up to date"

        stale = {
            key
            for load in raw.of("readings")
            if base is None or load.id > base.last_load
            for part in load.parts
            for key in partitions_touched(part, workspace.calendar, days)
        }
        root = workspace.lake / "marts"
        built = _build(workspace, raw, stale, days)
        version = Version(
            number=last.number + 1 if last else 1,
            data_version=_digest([recipe, *(load.digest for load in raw.loads)]),
            recipe=recipe,
            last_load=raw.loads[-1].id,
            range_days=days,
            is_simulated=any(load.is_simulated for load in raw.loads),
            tables={path.stem: _within(root, path) for path in built.glob("*.parquet")},
            partitions={
                name: [
                    *_untouched(base.partitions[name] if base else [], stale),
                    *_partitions_in(root, built / name),
                ]
                for name in PARTITIONED
            },
        )
        commit_version(workspace, version)
    total = len(version.partitions["unit_days"])
    rebuilt = len(_partitions_in(root, built / "unit_days"))
    return version, f"dbt built and tested the marts; {rebuilt} of {total} partitions are new"


def _build(workspace: Workspace, raw: RawLake, stale: set[PartitionKey], days: int) -> Path:
    name = uuid.uuid4().hex[:8]
    scratch = workspace.home / "scratch" / "transform"
    built = workspace.lake / "marts" / "builds" / name
    remove(scratch)
    # A folder of its own, since the dbt of a killed run may still be writing to the last one.
    build = scratch / name
    try:
        (build / "marts").mkdir(parents=True)
        lay_out_inputs(build / "inputs", raw, stale, workspace.calendar, days)
        run_dbt(workspace, build, "build", "--exclude-resource-type", "unit_test")
        built.parent.mkdir(parents=True, exist_ok=True)
        return (build / "marts").rename(built)
    finally:
        remove(scratch)


def _untouched(partitions: list[Partition], stale: set[PartitionKey]) -> list[Partition]:
    return [part for part in partitions if (part.shard, part.range_start) not in stale]


def _partitions_in(root: Path, mart: Path) -> list[Partition]:
    return [
        Partition(
            shard=int(folder.parent.name.removeprefix("shard=")),
            range_start=date.fromisoformat(folder.name.removeprefix("range_start=")),
            files=[_within(root, path) for path in sorted(folder.glob("*.parquet"))],
        )
        for folder in sorted(mart.glob("shard=*/range_start=*"))
    ]


def _within(root: Path, path: Path) -> str:
    return path.relative_to(root).as_posix()


def _project_sql() -> list[str]:
    project = bundled("dbt")
    paths = [*project.glob("models/**/*.sql"), *project.glob("macros/*.sql")]
    return [path.read_text(encoding="utf-8") for path in sorted(paths)]


def _digest(texts: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:12]
