"""Make a folder into a dbt project: flexcast's models, with the workspace's own as a package."""

import json
import re
import shutil
from collections.abc import Iterable
from pathlib import Path

import pyarrow.parquet as pq

from features.calendar import CLOCK_SLOTS, MAX_PERIODS, PERIOD_MINUTES
from features.gaps import MAX_FILLED_PERIODS
from features.lags import PROFILE_DAYS
from storage.files import bundled_folder, link_or_copy, remove
from storage.marts import PARTITIONED, Marts
from storage.raw import RawLake
from storage.tables import WEATHER
from storage.workspace import Workspace

USER_FOLDER = "dbt"  # in the workspace
PACKAGE = "workspace"
PARTS = ("models", "macros", "tests", "seeds")
# What the SQL takes from Python, besides the settings.
CONSTANTS = {
    "period_minutes": PERIOD_MINUTES,
    "clock_slots": CLOCK_SLOTS,
    "max_periods": MAX_PERIODS,
    "max_filled_periods": MAX_FILLED_PERIODS,
    "profile_days": PROFILE_DAYS,
}


def user_files(workspace: Workspace) -> list[Path]:
    """Return the files of the workspace's own dbt folder, or none if it has no model."""
    root = workspace.home / USER_FOLDER
    paths = sorted(path for part in PARTS for path in root.glob(f"{part}/**/[!.#~]*"))
    has_model = any(root.glob("models/**/[!.#~]*.sql"))
    return [path for path in paths if has_model and path.is_file()]


def write_project(workspace: Workspace, folder: Path, files: Iterable[Path] = ()) -> None:
    """Copy flexcast's project into `folder`, with the workspace's vars and these `user_files`."""
    bundled, package = bundled_folder("dbt"), folder / "dbt_packages" / PACKAGE
    folder.mkdir(parents=True, exist_ok=True)
    for part in (*PARTS, package.parent.name):
        remove(folder / part)
        if (bundled / part).is_dir():
            _copy((path for path in (bundled / part).rglob("*") if path.is_file()), bundled, folder)
    shutil.copyfile(bundled / "profiles.yml", folder / "profiles.yml")
    # Written into the project, so that a user's `--vars` replaces only those that it names.
    text = (bundled / "dbt_project.yml").read_text(encoding="utf-8")
    loads = RawLake(workspace).loads_of("weather")
    weather = WEATHER.with_numbers(name for load in loads for name in load.columns or ())
    lag_days = workspace.settings.reading_lag_days
    variables = {**CONSTANTS, "reading_lag_days": lag_days, "weather_variables": weather.numbers}
    for name, value in variables.items():
        text = re.sub(rf"(?m)^  {name}: .*$", f"  {name}: {json.dumps(value)}", text)
    (folder / "dbt_project.yml").write_text(text, encoding="utf-8")
    _copy(files, workspace.home / USER_FOLDER, package)
    if package.exists():
        shutil.copyfile(bundled / "workspace_project.yml", package / "dbt_project.yml")
    (folder / "marts").mkdir(exist_ok=True)


def attach_marts(folder: Path, marts: Marts, names: Iterable[str]) -> None:
    """Link whole marts into the project in `folder`, where `ref` finds them without a build."""
    for name in names:
        mart = folder / "inputs" / "marts" / name
        for number, path in enumerate(paths := marts.paths(name)):
            partition = mart.joinpath(*path.parts[-3:-1]) if name in PARTITIONED else mart
            partition.mkdir(parents=True, exist_ok=True)
            link_or_copy(path, partition / f"{number}.parquet")
        if name in PARTITIONED and not paths:  # no rows still give the columns
            (partition := mart / "shard=0" / "range_start=1970-01-01").mkdir(parents=True)
            pq.write_table(PARTITIONED[name].empty_table(), partition / "0.parquet")


def _copy(paths: Iterable[Path], source: Path, target: Path) -> None:
    for path in paths:
        (copy := target / path.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(path, copy)  # dbt parses a file again if its time has changed
