"""A dbt project to work in by hand. It sees all the workspace's rows, and changes no mart."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from pipelines.transform.build import FROM_INPUTS, rebuild_if_outdated
from pipelines.transform.dbt import BrokenFeatureError, run_dbt
from pipelines.transform.inputs import lay_out_inputs
from pipelines.transform.plan import BuildPlan
from pipelines.transform.project import attach_marts, user_files, write_project
from storage.files import atomic_write, remove
from storage.fingerprints import fingerprint
from storage.marts import Marts, current_version
from storage.raw import RawLake
from storage.runs import log_progress
from storage.workspace import Workspace


def development_project(workspace: Workspace) -> Path:
    """Return the folder in which `flexcast dbt` runs. Its tables last until the data changes."""
    folder = workspace.home / "scratch" / "dbt"
    rebuild_if_outdated(workspace, with_features=False)
    with workspace.lock("dbt"):
        state = fingerprint([Marts.open(workspace).version, RawLake(workspace).next_id])
        if not (stamp := folder / f".{state}").exists():
            log_progress("dbt", f"laying out the workspace's rows in {folder}")
            _lay_out(workspace, folder)
            stamp.touch()
        write_project(workspace, folder, user_files(workspace))
    return folder


def write_docs(workspace: Workspace) -> Path | None:
    """Write dbt's docs as one page, and return its path, or None if no marts are built yet."""
    if current_version(workspace) is None:
        return None
    (scratch := workspace.home / "scratch").mkdir(exist_ok=True)
    with TemporaryDirectory(dir=scratch) as name:
        _lay_out(workspace, folder := Path(name))
        try:
            write_project(workspace, folder, user_files(workspace))
            run_dbt(workspace, folder, "docs", "generate", "--static")
        except BrokenFeatureError as error:
            log_progress("dbt", "its docs leave out the workspace's own models", [str(error)])
            write_project(workspace, folder)
            run_dbt(workspace, folder, "docs", "generate", "--static")
        with atomic_write(page := workspace.shared / "warehouse" / "docs" / "index.html") as draft:
            shutil.copyfile(folder / "target" / "static_index.html", draft)
    return page


def _lay_out(workspace: Workspace, folder: Path) -> None:
    """Make a project whose sources hold every raw row, and whose marts are the current ones."""
    for name in ("inputs", "marts", "warehouse.duckdb", "warehouse.duckdb.wal"):
        remove(folder / name)
    for stamp in folder.glob(".*"):
        remove(stamp)
    write_project(workspace, folder)
    with workspace.lock("transform"):
        marts = Marts.open(workspace)
        version = marts.version
        plan = BuildPlan(RawLake(workspace), None, workspace.calendar, version.range_days)
        origin_hour = workspace.settings.origin_hour
        lay_out_inputs(folder / "inputs", plan, plan.stale_readings, {}, origin_hour)
        names = {*version.tables, *version.partitions, *version.features} - set(FROM_INPUTS)
        attach_marts(folder, marts, names)
    run_dbt(workspace, folder, "run", "--select", "config.materialized:view")
