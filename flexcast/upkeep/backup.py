"""Back a workspace and its serving tables up to one archive, and restore them."""

import os
import tarfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import sqlalchemy as sa

from storage.errors import BadInputError
from storage.files import atomic_write, copy_sqlite, remove
from storage.serving.database import SQLITE_FILE, connect, connect_to_file
from storage.serving.schema import metadata, runs
from storage.workspace import FORMAT_FILE, Workspace

# Made again when needed, or tied to one machine's servers.
LEFT_OUT = {"scratch", "locks", "warehouse", "airflow"}
MLFLOW_FILE = "mlflow/mlflow.db"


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
            for name, path in (*databases.items(), *_files(workspace.home)):
                with suppress(FileNotFoundError):  # a run that is under way tidies its own folder
                    tar.add(path, name)
            return len(tar.getmembers())


def restore(archive: Path, home: Path) -> Workspace:
    """Unpack a back-up into a new workspace and, if `database_url` is set, an empty database."""
    if home.exists() and (not home.is_dir() or any(home.iterdir())):
        raise BadInputError(f"{home} is not empty. Restore into a new folder, with --home.")
    try:
        with atomic_write(home) as draft, tarfile.open(archive) as tar:
            draft.mkdir(mode=0o750)
            tar.extractall(draft, filter="data")
            if not (draft / FORMAT_FILE).is_file() or not (draft / SQLITE_FILE).is_file():
                raise tarfile.ReadError("it holds no workspace")
            unpacked = Workspace.open(draft)
            if unpacked.settings.database_url:
                _copy_tables(connect_to_file(draft / SQLITE_FILE), connect(unpacked))
                remove(draft / SQLITE_FILE)
    except (tarfile.TarError, FileNotFoundError, IsADirectoryError) as error:
        cause = str(error).splitlines()[0].rstrip(":")
        raise BadInputError(f"{archive} is not a whole flexcast back-up: {cause}.") from None
    return Workspace.open(home)


def _files(home: Path) -> Iterator[tuple[str, Path]]:
    for folder, subfolders, names in os.walk(home):
        skipped = LEFT_OUT if folder == str(home) else set()
        subfolders[:] = [n for n in subfolders if n not in skipped and not n.startswith(".draft-")]
        for path in (Path(folder, name) for name in names if not name.startswith(".draft-")):
            name = path.relative_to(home).as_posix()
            if not name.startswith((SQLITE_FILE, MLFLOW_FILE)):
                yield name, path


def _copy_tables(source: sa.Engine, target: sa.Engine) -> None:
    with source.begin() as reading, target.begin() as writing:
        if writing.scalar(sa.select(sa.func.count()).select_from(runs)):
            raise BadInputError(f"{target.url!r} holds runs already. Restore into an empty one.")
        for table in metadata.sorted_tables:
            for rows in reading.execute(table.select()).mappings().partitions(20_000):
                writing.execute(table.insert(), [dict(row) for row in rows])
