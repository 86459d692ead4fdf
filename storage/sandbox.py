"""A temporary copy of a workspace, for dry runs that must not change the real one."""

import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from storage.files import copy_sqlite, files_in, link_or_copy, remove, scratch_folder
from storage.serving.database import SQLITE_FILE
from storage.settings import SETTINGS_FILE, SettingOverrides
from storage.workspace import Workspace

ABANDONED_SECONDS = 24 * 3600
NOT_SHARED = ("lake", "scratch", "locks", "warehouse", "airflow", "mlflow", "gx", SQLITE_FILE)
# The settings through which a run would reach beyond the copy.
EXTERNAL_SETTINGS = {"data", "store", "database_url", "mlflow_uri", "notify", "pull"}


@contextmanager
def sandbox(workspace: Workspace, *, isolated: bool = False) -> Iterator[Workspace]:
    """Yield a temporary copy of the workspace.

    It costs little, because the lake's files are linked and none is changed in place. An `isolated`
    copy can run a DAG: it starts with no runs or models, and knows of no database or service.
    """
    scratch = workspace.home / "scratch"
    for old in scratch.glob("rehearsal-*"):
        if time.time() - old.stat().st_mtime > ABANDONED_SECONDS:
            remove(old)
    with scratch_folder(scratch / f"rehearsal-{uuid.uuid4().hex[:8]}") as home:
        with workspace.all_locks():
            _copy(workspace, home)
        if not isolated:
            settings = workspace.settings.model_copy(update={"store": None})
            yield replace(workspace, home=home, settings=settings)
            return
        for name in (SQLITE_FILE, SETTINGS_FILE, "lake/runs"):
            remove(home / name)
        kept = workspace.settings.model_dump(
            mode="json", exclude=EXTERNAL_SETTINGS, exclude_defaults=True
        )
        yield Workspace.open(home, overrides=SettingOverrides(kept, ignore_variables=True))


def _copy(workspace: Workspace, home: Path) -> None:
    real, shared = workspace.home, workspace.shared
    for path in (*files_in(workspace.lake), *shared.glob("*.json")):
        name = Path(path.relative_to(shared))
        # Of a run, only its baselines bear on payments. A run under way may change the rest.
        is_run = name.is_relative_to("lake/runs")
        if "history" not in name.parts and (not is_run or name.match("lake/runs/*/baselines/*")):
            (home / name).parent.mkdir(parents=True, exist_ok=True)
            link_or_copy(path, home / name)
    if (real / SQLITE_FILE).exists():
        copy_sqlite(real / SQLITE_FILE, home / SQLITE_FILE)
    if (real / "gx").exists():  # the user's checks, without their history
        history = shutil.ignore_patterns("validations", "data_docs")
        shutil.copytree(real / "gx", home / "gx", ignore=history)
    # The settings, and the user's own methods.
    for path in real.iterdir():
        is_shared = path.name not in NOT_SHARED and not path.name.startswith(SQLITE_FILE)
        if is_shared and not (home / path.name).exists():
            (home / path.name).symlink_to(path)
