import tarfile
from datetime import UTC, datetime
from unittest.mock import MagicMock

import pytest

from flexcast.upkeep.backup import _add


def stored(*reads):
    """A file of three bytes on a store, whose reads give or raise these."""
    path = MagicMock()
    file = path.fs.open.return_value.__enter__.return_value
    file.size, file.details, file.read.side_effect = 3, {"LastModified": datetime.now(UTC)}, reads
    return path


def test_a_file_that_leaves_the_store_as_it_is_read_does_not_break_the_archive(tmp_path):
    with tarfile.open(tmp_path / "all.tar", "w") as tar:
        with pytest.raises(FileNotFoundError):
            _add(tar, "tidied", stored(FileNotFoundError))
        _add(tar, "books", stored(b"abc", b""))
    with tarfile.open(tmp_path / "all.tar") as tar:
        assert {each.name: tar.extractfile(each).read() for each in tar} == {"books": b"abc"}
