import errno
import os
import sqlite3
from contextlib import closing

import pytest

from storage.errors import FlexcastError, explain_full_disk

NO_SPACE = os.strerror(errno.ENOSPC)


@pytest.mark.parametrize(
    "error", [OSError(errno.ENOSPC, NO_SPACE), FlexcastError(f"dbt failed: IO Error: {NO_SPACE}")]
)
def test_a_full_disk_is_named_though_space_has_been_freed_since(tmp_path, error):
    with pytest.raises(FlexcastError, match="is full"), explain_full_disk(tmp_path):
        raise error


def test_a_full_database_is_known_by_its_code_behind_another_error(tmp_path):
    def fill():
        with closing(sqlite3.connect(":memory:")) as database:
            try:
                database.executescript("pragma max_page_count = 1; create table t (x)")
            except sqlite3.Error:
                raise RuntimeError("a library's own words") from None

    with pytest.raises(FlexcastError, match="is full"), explain_full_disk(tmp_path):
        fill()


def test_any_other_error_passes(tmp_path):
    with pytest.raises(FileNotFoundError), explain_full_disk(tmp_path):
        (tmp_path / "absent").read_text()
