import errno
import os
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from storage import resources
from storage.errors import FlexcastError
from storage.resources import explain_shortage, require_resources

NO_SPACE = os.strerror(errno.ENOSPC)


@pytest.mark.parametrize(
    "error", [OSError(errno.ENOSPC, NO_SPACE), FlexcastError(f"dbt failed: IO Error: {NO_SPACE}")]
)
def test_a_full_disk_is_named_though_space_has_been_freed_since(tmp_path, error):
    with pytest.raises(FlexcastError, match="is full"), explain_shortage(tmp_path):
        raise error


def test_a_full_database_is_known_by_its_code_behind_another_error(tmp_path):
    def fill():
        with closing(sqlite3.connect(":memory:")) as database:
            try:
                database.executescript("pragma max_page_count = 1; create table t (x)")
            except sqlite3.Error:
                raise RuntimeError("a library's own words") from None

    with pytest.raises(FlexcastError, match="is full"), explain_shortage(tmp_path):
        fill()


def test_an_array_that_cannot_be_had_is_a_lack_of_memory(tmp_path):
    with pytest.raises(FlexcastError, match="too little memory"), explain_shortage(tmp_path):
        np.empty(2**60, np.uint8)


def test_a_container_with_too_little_memory_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(resources, "MEMORY_LIMITS", [limit := tmp_path / "memory.max"])
    limit.write_text("max\n")
    require_resources(tmp_path)
    limit.write_text("536870912\n")
    with pytest.raises(FlexcastError, match="too little memory"):
        require_resources(tmp_path)


def test_any_other_error_passes(tmp_path):
    with pytest.raises(FileNotFoundError), explain_shortage(tmp_path):
        (tmp_path / "absent").read_text()
