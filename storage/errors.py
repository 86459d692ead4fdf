"""The errors that a user can act on. They are shown as one message, with no traceback."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# As the system, SQLite, PostgreSQL and DuckDB say it.
FULL_DISK = ("No space left on device", "disk is full", "Disk quota exceeded")
MIN_FREE_BYTES = 1_000_000


class FlexcastError(Exception):
    """Something failed for a reason that the message names."""

    exit_code = 1


class BadInputError(FlexcastError):
    """A file, setting or argument is wrong. The message gives the place, cause and remedy."""

    exit_code = 2


@contextmanager
def full_disk_named(folder: Path) -> Iterator[None]:
    """Each library has its own error for a full disk, and some blame the file that they read."""
    try:
        yield
    except Exception as error:
        is_full = folder.is_dir() and shutil.disk_usage(folder).free < MIN_FREE_BYTES
        if is_full or any(words in str(error) for words in FULL_DISK):
            raise FlexcastError(
                f"The disk of {folder} is full. Free some space and run again; nothing was lost."
            ) from error
        raise
