"""Rebuild the partitions that new loads have touched, and make them current once tests pass."""

import uuid
from datetime import date
from pathlib import Path

from pipelines.ingest.parts import range_days
from pipelines.transform.dbt import VARIABLES, run_dbt
from pipelines.transform.inputs import lay_out_inputs
from pipelines.transform.plan import BuildPlan
from storage.errors import BadInputError
from storage.files import remove
from storage.fingerprints import fingerprint
from storage.marts import (
    PARTITIONED,
    Marts,
    MartsVersion,
    Partition,
    commit_version,
    current_version,
)
from storage.raw import RawLake
from storage.runs import log_progress
from storage.workspace import Workspace, bundled_folder

READINGS_ONLY = ("--select", "+sample_days", "+shard_days", "+fine_readings")


def transform(workspace: Workspace) -> tuple[MartsVersion, str]:
    """Bring the marts up to date. Return their version, and a line that says what was done."""
    with workspace.lock("transform"):
        raw = RawLake(workspace)
        if not raw.loads:
            raise BadInputError(
                f"{workspace.home} holds no data yet. Give a portfolio folder with --data, "
                "or set `data` in flexcast.toml."
            )
        days = range_days(len(raw.meters()["shard"].unique()))
        recipe = _recipe(workspace, days)
        last = current_version(workspace)
        base = last if last and last.recipe == recipe else None
        if base and base.last_load == raw.loads[-1].id:
            return base, "the marts are up to date"

        root = workspace.lake / "marts"
        plan = BuildPlan(raw, Marts(root, base) if base else None, workspace.calendar, days)
        builds = [_build(workspace, plan, batch) for batch in range(len(plan.batches))]
        new = {name: _partitions_in(root, builds, name) for name in PARTITIONED}
        stale = dict.fromkeys(PARTITIONED, set().union(*plan.batches))
        stale["device_runs"] = plan.stale_cycles
        old = base.partitions if base else {}
        partitions = {
            name: [part for part in old.get(name, []) if part.key not in stale[name]] + new[name]
            for name in PARTITIONED
        }
        version = MartsVersion(
            number=last.number + 1 if last else 1,
            data_version=fingerprint([recipe, *(load.digest for load in raw.loads)]),
            recipe=recipe,
            last_load=raw.loads[-1].id,
            range_days=days,
            is_simulated=any(load.is_simulated for load in raw.active),
            tables={
                mart.name: _files_in(root, mart)
                for mart in builds[0].iterdir()
                if mart.name not in PARTITIONED
            },
            partitions=partitions,
        )
        commit_version(workspace, version)
    rebuilt, total = (sum(map(len, parts.values())) for parts in (new, partitions))
    return version, f"dbt built and tested the marts; {rebuilt} of {total} partitions are new"


def rebuild_if_outdated(workspace: Workspace) -> None:
    """Rebuild marts that other SQL built, since they may lack tables or columns."""
    last = current_version(workspace)
    if last and last.recipe != _recipe(workspace, last.range_days):
        log_progress(
            "transform", "the marts were built by other rules, so all of them are built again"
        )
        transform(workspace)


def _recipe(workspace: Workspace, days: int) -> str:
    """Return a fingerprint of everything but the data that decides what the marts hold."""
    paths = sorted(
        [
            *bundled_folder("dbt").glob("models/**/*.sql"),
            *bundled_folder("dbt").glob("macros/*.sql"),
        ]
    )
    sql = (path.read_text(encoding="utf-8") for path in paths)
    return fingerprint([workspace.settings.timezone, days, VARIABLES, *sql])


def _build(workspace: Workspace, plan: BuildPlan, batch: int) -> Path:
    """Run dbt on one batch, and return its marts' folder. The first also builds the small marts."""
    name, selection = uuid.uuid4().hex[:8], READINGS_ONLY if batch else ()
    scratch = workspace.home / "scratch" / "transform"
    built = workspace.lake / "marts" / "builds" / name
    remove(scratch)
    # A folder of its own, since the dbt of a killed run may still be writing to the last one.
    build = scratch / name
    try:
        (build / "marts").mkdir(parents=True)
        lay_out_inputs(build / "inputs", plan, plan.batches[batch])
        run_dbt(workspace, build, "build", "--exclude-resource-type", "unit_test", *selection)
        # The next build compares `export_meters` with its own, to find what has changed.
        for table in ("export_meters", "sample"):
            (build / "inputs" / table).rename(build / "marts" / table)
        built.parent.mkdir(parents=True, exist_ok=True)
        return (build / "marts").rename(built)
    finally:
        remove(scratch)


def _partitions_in(root: Path, builds: list[Path], mart: str) -> list[Partition]:
    return [
        Partition(
            shard=int(folder.parent.name.removeprefix("shard=")),
            range_start=date.fromisoformat(folder.name.removeprefix("range_start=")),
            files=_files_in(root, folder),
        )
        for build in builds
        for folder in sorted(build.glob(f"{mart}/shard=*/range_start=*"))
    ]


def _files_in(root: Path, folder: Path) -> list[str]:
    return [path.relative_to(root).as_posix() for path in sorted(folder.glob("*.parquet"))]
