"""Back a workspace and its serving tables up to one archive, and restore them."""

import shutil
import tarfile
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import TYPE_CHECKING

import sqlalchemy as sa
import tomlkit

from pipelines.ingest.arrivals import LISTINGS
from pipelines.quality.data_docs.history import RESULTS, SITE
from storage.erasures import FILE as ERASURES
from storage.errors import BadInputError
from storage.files import atomic_write, copy_sqlite, files_in, is_on_store, remove, write_text
from storage.model_files import repair_requirements
from storage.serving.database import SQLITE_FILE, connect, connect_to_file
from storage.serving.schema import metadata, runs
from storage.settings import SETTINGS_FILE, SettingOverrides, load_settings
from storage.workspace import FORMAT_FILE, Workspace

if TYPE_CHECKING:
    from storage.store import StorePath

MLFLOW_FILE = "mlflow/mlflow.db"
# Made again when needed, tied to one machine's servers, or copied as databases.
LEFT_OUT = ("scratch/", "locks/", "warehouse/", "airflow/", SQLITE_FILE, MLFLOW_FILE)
# What a store holds, besides the file that makes it a workspace.
SHARED = ("lake", "mlflow/artifacts", f"gx/{RESULTS}", f"gx/{SITE}", ERASURES, LISTINGS)


def back_up(workspace: Workspace, archive: Path) -> int:
    """Write the workspace to a tar file, and return the number of files. Writers wait meanwhile."""
    if archive.exists() or archive.resolve().is_relative_to(workspace.home):
        raise BadInputError(f"{archive} exists or is in the workspace. Name a new file outside it.")
    engine = connect(workspace)
    with workspace.all_locks(), ExitStack() as stack:
        copies = Path(stack.enter_context(TemporaryDirectory()))
        _copy_tables(engine, connect_to_file(copies / SQLITE_FILE))
        databases = {SQLITE_FILE: copies / SQLITE_FILE}
        if (workspace.home / MLFLOW_FILE).exists():
            databases[MLFLOW_FILE] = copies / "mlflow.db"
            copy_sqlite(workspace.home / MLFLOW_FILE, databases[MLFLOW_FILE])
        draft = stack.enter_context(atomic_write(archive))
        draft.touch(mode=0o600)
        with tarfile.open(draft, "w", dereference=True) as tar:
            for name, path in (databases | _files(workspace)).items():
                with suppress(FileNotFoundError):  # a run that is under way tidies its own folder
                    _add(tar, name, path)
            return len(tar.getmembers())


def restore(archive: Path, home: Path) -> Workspace:
    """Unpack a back-up into a new workspace and, if `database_url` is set, an empty database.

    It goes to the store in FLEXCAST_STORE, or else to the disk, wherever it came from.
    """
    if home.exists() and (not home.is_dir() or any(home.iterdir())):
        raise BadInputError(f"{home} is not empty. Restore into a new folder, with --home.")
    (target := Workspace(home, load_settings(home))).require_empty_store()
    try:
        with ExitStack() as on_failure, atomic_write(home) as draft, tarfile.open(archive) as tar:
            draft.mkdir(mode=0o750)
            tar.extractall(draft, filter="data")
            if not (draft / FORMAT_FILE).is_file() or not (draft / SQLITE_FILE).is_file():
                raise tarfile.ReadError("it holds no workspace")
            _set_store(draft / SETTINGS_FILE, target.settings.store)
            unpacked = Workspace.open(draft, overrides=SettingOverrides({"store": None}))
            if is_on_store(store := target.shared):
                on_failure.callback(store.remove)
                _move_to_store(draft, store)
            if unpacked.settings.database_url:
                _copy_tables(connect_to_file(draft / SQLITE_FILE), connect(unpacked))
                remove(draft / SQLITE_FILE)
            Workspace(draft, load_settings(draft)).write_record()
            on_failure.pop_all()
    except (tarfile.TarError, FileNotFoundError, IsADirectoryError) as error:
        cause = str(error).splitlines()[0].rstrip(":")
        raise BadInputError(f"{archive} is not a whole flexcast back-up: {cause}.") from None
    return Workspace.open(home)


def _files(workspace: Workspace) -> dict[str, Path]:
    """Return the files of the workspace and of its store, by their names in a back-up."""
    files = {
        path.relative_to(root).as_posix(): path
        for root in dict.fromkeys([workspace.home, workspace.shared])
        for path in files_in(root)
    }
    return {name: path for name, path in files.items() if not name.startswith(LEFT_OUT)}


def _add(tar: tarfile.TarFile, name: str, path: Path) -> None:
    if not is_on_store(path):
        tar.add(path, name)
        return
    # Fetched first, since a header whose file has just been deleted would break the archive.
    with path.fs.open(path.path) as file, TemporaryFile() as copy:
        shutil.copyfileobj(file, copy)
        copy.seek(0)
        member = tarfile.TarInfo(name)
        member.size, member.mtime = file.size, file.details["LastModified"].timestamp()
        tar.addfile(member, copy)


def _set_store(settings: Path, store: str | None) -> None:
    text = settings.read_text(encoding="utf-8-sig") if settings.exists() else ""
    if (document := tomlkit.parse(text)).pop("store", None) != store:
        document.update({"store": store} if store else {})
        write_text(settings, tomlkit.dumps(document))


def _move_to_store(home: Path, store: "StorePath") -> None:
    repair_requirements(home / "mlflow" / "artifacts")
    for name in SHARED:
        (store / name).upload(home / name)
        remove(home / name)
    remove(home / FORMAT_FILE)


def _copy_tables(source: sa.Engine, target: sa.Engine) -> None:
    with source.begin() as reading, target.begin() as writing:
        if writing.scalar(sa.select(sa.func.count()).select_from(runs)):
            raise BadInputError(f"{target.url!r} holds runs already. Restore into an empty one.")
        for table in metadata.sorted_tables:
            for rows in reading.execute(table.select()).mappings().partitions(20_000):
                writing.execute(table.insert(), [dict(row) for row in rows])
