"""Rebuild the partitions that new loads have touched, and make them current once tests pass."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import pyarrow.parquet as pq

from pipelines.transform.dbt import BrokenFeatureError, forget_results, record_results, run_dbt
from pipelines.transform.history import DayFiles
from pipelines.transform.inputs import lay_out_inputs
from pipelines.transform.plan import BuildPlan
from pipelines.transform.project import CONSTANTS, PACKAGE, attach_marts, user_files, write_project
from storage.erasures import count_erasures
from storage.errors import BadInputError
from storage.files import atomic_write, bundled_folder, remove
from storage.fingerprints import fingerprint
from storage.marts import (
    PARTITIONED,
    Marts,
    MartsVersion,
    Partition,
    PartitionKey,
    commit_version,
    current_version,
)
from storage.raw import RawLake, range_days
from storage.runs import log_progress
from storage.workspace import Workspace

READINGS_ONLY = ("--select", "+sample_days", "+shard_days", "+fine_readings")
# Only the exported marts outlast a build. On Spark a shared table would be taken for one of them.
DUCKDB_VARS = "{shared_as: table, database: ':memory:'}"
# Inputs that are kept as marts. The next build compares the first two with its own.
FROM_INPUTS = ("export_meters", "groupings", "sample")
# The marts that have a `known_at_origin`, which the workspace's own models may read.
FOR_FEATURES = (
    *("calendar_days", "weather_at_origin", "weather_profiles"),
    *("unit_days", "unit_lags", "group_totals", "units"),
)


def transform(workspace: Workspace, *, with_features: bool = True) -> tuple[MartsVersion, str]:
    """Bring the marts up to date. Return their version, and a line that says what was done.

    If one of the workspace's own models is broken, the other marts are still made current, so
    that settlement need not wait for it, and then a `BrokenFeatureError` is raised.
    """
    with workspace.lock("transform"):
        raw = RawLake(workspace)
        if not raw.loads:
            raise BadInputError(
                f"{workspace.home} holds no data yet. Give a portfolio folder with --data, "
                "or set `data` in flexcast.toml."
            )
        last = current_version(workspace)
        if last and last.last_load == raw.loads[-1].id and not is_outdated(workspace, last):
            if not with_features or last.feature_recipe == _feature_recipe(workspace):
                return last, "the marts are up to date"
            version, line = last, "the marts are up to date"
        else:
            forget_results(workspace)
            version, line = _build_marts(workspace, raw, last)
        try:
            if with_features:
                version = _with_features(workspace, version)
        finally:
            if version != last:
                version = version.model_copy(update={"number": last.number + 1 if last else 1})
                commit_version(workspace, version)
    if version.features:
        line += f"; your own features are built: {', '.join(version.features)}"
    if with_features and last and (gone := sorted(last.features.keys() - version.features.keys())):
        line += f"; no model will use these any more: {', '.join(gone)}"
    return version, line


def rebuild_if_outdated(workspace: Workspace, *, with_features: bool = True) -> None:
    """Rebuild marts that other SQL or settings built, since they may lack tables or columns.

    A broken model of the workspace's own is a warning here, so that it stops no other command.
    """
    if (last := current_version(workspace)) is None:
        return
    if is_outdated(workspace, last):
        log_progress("transform", "the marts are out of date, so they are built again")
    elif not with_features or last.feature_recipe == _feature_recipe(workspace):
        return
    try:
        log_progress("transform", transform(workspace, with_features=with_features)[1])
    except BrokenFeatureError as error:
        log_progress("transform", "your own features could not be built", [str(error)])


def _build_marts(
    workspace: Workspace, raw: RawLake, last: MartsVersion | None
) -> tuple[MartsVersion, str]:
    """Build flexcast's own marts. Return their version, not yet numbered, and a line about it."""
    days = range_days(len(raw.meters()["shard"].unique()))
    recipe, settings, root = _recipe(workspace, days), _settings(workspace), _root(workspace)
    base = last if last and last.recipe == recipe else None
    plan = BuildPlan(raw, Marts(root, base) if base else None, workspace.calendar, days)
    stale = dict.fromkeys(PARTITIONED, plan.stale_readings) | {"device_runs": plan.stale_cycles}
    old = base.partitions if base else {}
    kept = {n: {p.key: p for p in old.get(n, []) if p.key not in stale[n]} for n in PARTITIONED}
    rebuilt = 0
    for batch in plan.batches:
        others = {key: [root / f for f in part.files] for key, part in kept["unit_days"].items()}
        build = _build_batch(workspace, plan, batch, others)
        for name in PARTITIONED:
            kept[name] |= (new := {part.key: part for part in _partitions_in(root, build, name)})
            rebuilt += len(new)
    partitions = {name: list(parts.values()) for name, parts in kept.items()}
    version = MartsVersion(
        number=0,
        data_version=fingerprint([recipe, settings, *(load.digest for load in raw.loads)]),
        recipe=recipe,
        settings=settings,
        last_load=raw.loads[-1].id,
        range_days=days,
        is_simulated=any(load.is_simulated for load in raw.active),
        tables=_tables_in(root, build),
        partitions=partitions,
    )
    total = sum(map(len, partitions.values()))
    return version, f"dbt built and tested the marts; {rebuilt} of {total} partitions are new"


def _build_batch(
    workspace: Workspace, plan: BuildPlan, batch: set[PartitionKey], others: DayFiles
) -> Path:
    """Run dbt on one batch, and return its marts' folder.

    The last batch also builds every other mart, since by then `others` has all the other readings.
    """
    settings, is_last = workspace.settings, batch is plan.batches[-1]
    selection, others = ((), others) if is_last else (READINGS_ONLY, {})
    with _scratch_project(workspace) as build:
        write_project(workspace, build)
        lay_out_inputs(build / "inputs", plan, batch, others, settings.origin_hour)
        arguments: tuple[str, ...] = "build", "--exclude-resource-type", "unit_test", *selection
        arguments += ("--vars", DUCKDB_VARS) * (settings.engine == "duckdb")
        run_dbt(workspace, build, *arguments, engine=settings.engine)
        for table in FROM_INPUTS:
            (build / "inputs" / table).rename(build / "marts" / table)
        return _keep(workspace, build)


def _with_features(workspace: Workspace, version: MartsVersion) -> MartsVersion:
    """Return the version with the workspace's own models built.

    They get a run of dbt to themselves, since they may read all of `unit_days`, and a batch holds
    only the partitions that it rebuilds.
    """
    root, recipe, tables = _root(workspace), _feature_recipe(workspace), {}
    if files := user_files(workspace):
        with _scratch_project(workspace) as build:
            write_project(workspace, build, files)
            attach_marts(build, Marts(root, version), FOR_FEATURES)
            run_dbt(workspace, build, "build", "--select", f"package:{PACKAGE}")
            tables = _tables_in(root, _keep(workspace, build))
    version = version.model_copy(update={"features": tables, "feature_recipe": recipe})
    if notes := _unmatched(Marts(root, version)):
        log_progress("transform", "some of your own features are for no home", notes)
    return version


def _unmatched(marts: Marts) -> list[str]:
    """Return a note for each of the workspace's own models that has a row for none of its units."""
    notes = []
    for model in marts.version.features:
        for key in {"unit_id", "gsp_group"} & {*pq.read_schema(marts.paths(model)[0]).names}:
            own, known = (marts.distinct(name, key) for name in (model, "units"))
            if known and set(own).isdisjoint(known):
                has = f"ones such as {min(own)!r}" if own else "no rows"
                notes.append(
                    f"Your feature {model} is blank for every home, since no {key} in it is the "
                    f"portfolio's. It has {has}, and the portfolio has ones such as {min(known)!r}."
                )
    return notes


@contextmanager
def _scratch_project(workspace: Workspace) -> Iterator[Path]:
    """Yield a folder for one run of dbt, and record that run's results even if it fails."""
    scratch = workspace.home / "scratch" / "transform"
    remove(scratch)
    # A folder of its own, since the dbt of a killed run may still be writing to the last one.
    build = scratch / uuid.uuid4().hex[:8]
    try:
        yield build
    finally:
        try:
            record_results(workspace, build)
        finally:
            remove(scratch)


def _keep(workspace: Workspace, build: Path) -> Path:
    """Move a build's marts into the lake, and return their folder."""
    with atomic_write(kept := _root(workspace) / "builds" / build.name) as draft:
        (build / "marts").rename(draft)
    return kept


def _root(workspace: Workspace) -> Path:
    return workspace.lake / "marts"


def is_outdated(workspace: Workspace, version: MartsVersion) -> bool:
    """Return whether other SQL or settings built these marts."""
    wanted = _recipe(workspace, version.range_days), _settings(workspace)
    return (version.recipe, version.settings) != wanted


def _settings(workspace: Workspace) -> str:
    """Return a fingerprint of the settings and erasures, which change features but no readings."""
    settings = workspace.settings
    return fingerprint([settings.country, settings.origin_hour, count_erasures(workspace)])


def _feature_recipe(workspace: Workspace) -> str:
    """Return a fingerprint of what decides the workspace's own features, or "" if it has none."""
    files = [(str(p.relative_to(workspace.home)), p.read_bytes()) for p in user_files(workspace)]
    return fingerprint([workspace.settings.reading_lag_days, *files]) if files else ""


def _recipe(workspace: Workspace, days: int) -> str:
    """Return a fingerprint of everything but the data that decides what the marts hold."""
    paths = sorted(
        [
            *bundled_folder("dbt").glob("models/**/*.sql"),
            *bundled_folder("dbt").glob("macros/*.sql"),
        ]
    )
    sql = (path.read_text(encoding="utf-8") for path in paths)
    return fingerprint([workspace.settings.timezone, days, CONSTANTS, *sql])


def _tables_in(root: Path, build: Path) -> dict[str, list[str]]:
    """Return the files of each mart that is not partitioned."""
    tables = {mart.name: _files_in(root, mart) for mart in sorted(build.glob("*"))}
    return {name: files for name, files in tables.items() if files and name not in PARTITIONED}


def _partitions_in(root: Path, build: Path, mart: str) -> list[Partition]:
    return [
        Partition(
            shard=int(folder.parent.name.removeprefix("shard=")),
            range_start=date.fromisoformat(folder.name.removeprefix("range_start=")),
            files=_files_in(root, folder),
        )
        for folder in sorted(build.glob(f"{mart}/shard=*/range_start=*"))
    ]


def _files_in(root: Path, folder: Path) -> list[str]:
    return [path.relative_to(root).as_posix() for path in sorted(folder.glob("*.parquet"))]
