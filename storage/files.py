"""Atomic writes, and other operations on files, on a disk or on a store."""

import json
import os
import shutil
import sqlite3
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeGuard, cast

if TYPE_CHECKING:
    from storage.store import StorePath

DRAFT = ".draft-"


def is_on_store(path: object) -> TypeGuard["StorePath"]:
    """Return whether a path is on an S3 store, where it stands in for a `Path`."""
    return not isinstance(path, Path)


@contextmanager
def atomic_write(path: Path, last: str = "") -> Iterator[Path]:
    """Yield a draft path for a file or folder, and move it to `path` if the block succeeds.

    A file appears whole. On a store a folder's files appear one by one, so a reader must wait for
    the one that is named `last`, or for something that is written after the block.
    """
    if is_on_store(path):
        with path.replacing(last) as draft:
            yield draft
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{DRAFT}{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        yield draft
        if draft.is_dir():
            remove(path)
        draft.replace(path)
    finally:
        remove(draft)


def write_text(path: Path, text: str) -> None:
    """Write a UTF-8 file atomically."""
    with atomic_write(path) as draft:
        draft.write_text(text, encoding="utf-8")


def read_json(path: Path, default: Any = None) -> Any:
    """Return the value in a JSON file, or `default` if there is no such file."""
    return json.loads(path.read_bytes()) if path.exists() else default


@contextmanager
def scratch_folder(path: Path) -> Iterator[Path]:
    """Yield `path` as an empty folder, and then delete it. A killed process may have left one."""
    remove(path)
    path.mkdir(parents=True)
    try:
        yield path
    finally:
        remove(path)


def remove(path: Path) -> None:
    """Delete a file or a folder, if it exists."""
    if is_on_store(path):
        path.remove()
    elif path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def files_in(folder: Path) -> list[Path]:
    """Return every file below a folder, in order, without drafts."""
    if is_on_store(folder):
        return cast(list[Path], folder.files())
    files = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(DRAFT)]
        files += [Path(parent, name) for name in names if not name.startswith(DRAFT)]
    return sorted(files)


def read_matching(folder: Path, pattern: str) -> list[bytes]:
    """Return the contents of each small file that matches. A store is asked for many at once."""
    paths = folder.glob(pattern)
    if not is_on_store(folder):
        return [path.read_bytes() for path in paths]
    with ThreadPoolExecutor(10) as pool:
        return list(pool.map(lambda path: path.read_bytes(), paths))


def link_or_copy(source: Path, link: Path) -> None:
    """Make a hard link to a file, or a copy where the volume has no hard links."""
    try:
        link.hardlink_to(source)
    except OSError:
        shutil.copyfile(source, link)


def copy_sqlite(source: Path, copy: Path) -> None:
    """Copy a SQLite database, including what is still in its write-ahead log."""
    with closing(sqlite3.connect(source)) as database, closing(sqlite3.connect(copy)) as backup:
        database.backup(backup)


def bundled_folder(name: str) -> Path:
    """Return the `dags` or `dbt` folder, from the package or from beside it in a checkout."""
    root = Path(__file__).resolve().parent.parent
    installed = root / "flexcast" / name
    return installed if installed.is_dir() else root / name
