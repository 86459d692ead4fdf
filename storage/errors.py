"""The errors that a user can act on. They are shown as one message, with no traceback."""

import errno
import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

MIN_FREE_BYTES = 1_000_000


class FlexcastError(Exception):
    """Something failed for a reason that the message names."""

    exit_code = 1


class BadInputError(FlexcastError):
    """A file, setting or argument is wrong. The message gives the place, cause and remedy."""

    exit_code = 2


@contextmanager
def explain_full_disk(folder: Path) -> Iterator[None]:
    """Replace any error that a full disk caused with one message that says so."""
    try:
        yield
    except Exception as error:
        # Free space is checked too, because some libraries blame the file that they were reading.
        has_no_room = folder.is_dir() and shutil.disk_usage(folder).free < MIN_FREE_BYTES
        if has_no_room or _reports_full_disk(error):
            raise FlexcastError(
                f"The disk of {folder} is full. Free some space and run again; nothing was lost."
            ) from error
        raise


def _reports_full_disk(error: BaseException) -> bool:
    if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL:
        return True
    # An OSError, PostgreSQL, DuckDB and dbt all quote the system's message for the errno. The last
    # two give no code, and free their temporary files as they fail, so nothing else would tell.
    if any(os.strerror(code) in str(error) for code in (errno.ENOSPC, errno.EDQUOT)):
        return True
    return error.__context__ is not None and _reports_full_disk(error.__context__)
