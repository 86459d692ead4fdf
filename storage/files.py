"""Atomic writes, which a reader sees whole or not at all, and other operations on files."""

import shutil
import sqlite3
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a draft path for a file or folder, and move it to `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".draft-{uuid.uuid4().hex[:8]}-{path.name}")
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


def remove(path: Path) -> None:
    """Delete a file or a folder, if it exists."""
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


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
