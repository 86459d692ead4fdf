"""Check for enough disk and memory, and explain an error that a shortage caused."""

import errno
import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from storage.errors import FlexcastError, StoreError

# The least with which the smallest portfolio runs, so that no run which could succeed is refused.
MIN_DISK_BYTES, MIN_MEMORY_BYTES = 10**7, 10**9
# Where a container finds its limit, in each version of Linux's control groups.
MEMORY_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"
# PostgreSQL, DuckDB and dbt give no errno, and free what they took as they fail. So we match text.
NO_DISK = os.strerror(errno.ENOSPC), os.strerror(errno.EDQUOT)
NO_MEMORY = os.strerror(errno.ENOMEM), "Allocation failure", "bad allocation", "bad_alloc"


def memory_bytes() -> int:
    """Return the most memory that this process could have now, within any container's limit."""
    unused = psutil.virtual_memory().available + psutil.swap_memory().free
    limits = [unused + psutil.Process().memory_info().rss]
    for path in MEMORY_LIMITS:
        with suppress(OSError, ValueError):  # no container, or "max"
            limits.append(int(Path(path).read_text()))
    return int(min(limits))


def require_resources(folder: Path) -> None:
    """Raise an error unless there is the disk, at `folder`, and the memory that any run needs."""
    if _is_full(folder):
        raise _no_disk(folder)
    if memory_bytes() < MIN_MEMORY_BYTES:
        raise _no_memory()


@contextmanager
def explain_shortage(folder: Path) -> Iterator[None]:
    """Replace any error that a full disk or a lack of memory caused with a message that says so."""
    try:
        yield
    except Exception as error:
        chain = list(_chain(error))
        text = " ".join(map(str, chain))
        codes = [getattr(each, "sqlite_errorcode", None) for each in chain]
        if sqlite3.SQLITE_FULL in codes or any(words in text for words in NO_DISK):
            raise _no_disk(folder) from error
        if _is_lack_of_memory(error):
            raise _no_memory() from error
        if _is_full(folder):  # some libraries blame the file that they were reading
            raise _no_disk(folder) from error
        raise


def raise_if_shortage(error: Exception) -> None:
    """Raise the error if memory, disk or the store was lacking, which no fallback should hide."""
    is_disk = any(words in str(each) for each in _chain(error) for words in NO_DISK)
    if is_disk or isinstance(error, StoreError) or _is_lack_of_memory(error):
        raise error


def _is_lack_of_memory(error: BaseException) -> bool:
    return any(
        isinstance(each, MemoryError) or any(words in str(each) for words in NO_MEMORY)
        for each in _chain(error)
    )


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__context__


def _is_full(folder: Path) -> bool:
    return folder.is_dir() and shutil.disk_usage(folder).free < MIN_DISK_BYTES


def _no_disk(folder: Path) -> FlexcastError:
    return FlexcastError(
        f"The disk of {folder} is full. Free some space and run again; nothing was lost."
    )


def _no_memory() -> FlexcastError:
    return FlexcastError(
        "There is too little memory: a large portfolio needs about 4 GB. Free some, or raise the "
        "container's limit, and run again; nothing was lost."
    )
