from dataclasses import dataclass

import pandas as pd
import pytest

from pipelines.ingest.read import Form, ReadReport, kept_rows, read_file
from pipelines.ingest.read.files import delimited
from storage.errors import BadInputError


@dataclass(frozen=True)
class Read:
    rows: pd.DataFrame
    report: ReadReport

    def __getitem__(self, column):
        """A column as a list, with times as `2024-01-15 17:00` in UTC."""
        values = self.rows[column]
        return list(values.dt.strftime("%Y-%m-%d %H:%M") if values.dtype.kind == "M" else values)

    @property
    def reasons(self):
        return [reason for _, reason in self.report.examples]


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Read text or bytes as a file called `name`. Other keywords describe its form."""
    folder = tmp_path_factory.mktemp("read")

    def read(content, name="meter.csv", timezone="Europe/London", **form):
        path, out = folder / name, folder / "typed.out"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        report = read_file(path, out, table=None, timezone=timezone, form=Form(**form))
        return Read(pd.concat(kept_rows(out, report.table), ignore_index=True), report)

    return read


@pytest.fixture(scope="session")
def refusal(read):
    """The message with which a file is refused."""

    def refusal(*arguments, **options):
        with pytest.raises(BadInputError) as error:
            read(*arguments, **options)
        return str(error.value)

    return refusal


@pytest.fixture
def set_block_size(monkeypatch):
    """Make a small text file span several blocks."""

    def set_block_size(chars):
        monkeypatch.setattr(delimited, "PART_CHARS", chars)
        monkeypatch.setattr(delimited, "PARTS_TO_A_BLOCK", 1)

    return set_block_size
