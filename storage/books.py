"""The books: payment runs, decisions on held payments, and goodwill.

Each record is a numbered, sealed folder, whose seal is written last. Money is in whole pence.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime
from functools import cache, cached_property
from pathlib import Path
from typing import cast

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
from pydantic import BaseModel

from storage.errors import BadInputError, FlexcastError
from storage.files import atomic_write, read_json, remove, write_text
from storage.seals import SEAL, verify, write_checksums
from storage.users import current_user
from storage.workspace import Workspace

BILLING, COUNT = "billing.csv", "count"


def _schema(texts: str, wholes: str, **others: pa.DataType) -> pa.Schema:
    fields = dict.fromkeys(texts.split(), pa.string()) | dict.fromkeys(wholes.split(), pa.int64())
    return pa.schema(fields | others)


AT = pa.timestamp("us", "UTC")
SCHEMAS = {
    "lines": _schema(
        "customer_id unit_id causes", "payment_run brought_forward events adjustments pence carried"
    ),
    "entries": _schema("customer_id unit_id event_id kind cause", "payment_run version pence"),
    "decisions": _schema("event_id unit_id reason decision note by", "number", at=AT),
    "goodwill": _schema("customer_id unit_id note by", "number pence", at=AT),
}


class PaymentRun(BaseModel):
    """The manifest of a closed payment run."""

    number: int
    through: date
    closed_at: datetime
    closed_by: str
    pence: int
    events: list[str]  # those that have entries in this run
    # What the books account for once this run is closed:
    versions: dict[str, int]  # of each event's settlement
    paid_loads: list[int]  # the loads of the `paid` table
    goodwill: int  # records up to this number


def empty_table(table: str) -> pd.DataFrame:
    """Return one of the books' tables, with its columns and no rows."""
    return cast(pd.DataFrame, SCHEMAS[table].empty_table().to_pandas())


class Books:
    """The books as they were when first read. Hold the `books` lock to write."""

    def __init__(self, workspace: Workspace) -> None:
        self.root = workspace.lake / "books"
        self._verify = cache(verify)

    @cached_property
    def runs(self) -> list[PaymentRun]:
        paths = (folder / "run.json" for folder in self.folders("runs"))
        return [PaymentRun.model_validate_json(path.read_bytes()) for path in paths]

    @property
    def versions(self) -> dict[str, int]:
        """Return the version of each event that the last run accounts for."""
        return self.runs[-1].versions if self.runs else {}

    @cached_property
    def decisions(self) -> pd.DataFrame:
        return self._read("decisions", self.folders("decisions"))

    @cached_property
    def goodwill(self) -> pd.DataFrame:
        return self._read("goodwill", self.folders("goodwill"))

    def goodwill_pence(self, customer_ids: Iterable[str]) -> int:
        """Return all the goodwill that these customers have been given, paid yet or not."""
        return int(self.goodwill["pence"][self.goodwill["customer_id"].isin(customer_ids)].sum())

    def run_folder(self, number: int) -> Path:
        if not 1 <= number <= len(self.runs):
            latest = f"The latest is {len(self.runs)}" if self.runs else "None has been closed yet"
            raise BadInputError(f"There is no payment run {number}. {latest}.")
        return self.root / "runs" / f"{number:06d}"

    def rows(
        self, table: str, numbers: list[int], where: ds.Expression | None = None
    ) -> pd.DataFrame:
        """Return the `lines` or ledger `entries` of these payment runs."""
        return self._read(table, list(map(self.run_folder, numbers)), where)

    def billing(self, number: int) -> str:
        """Return the text of a payment run's billing file."""
        return (self._checked(self.run_folder(number)) / BILLING).read_text(encoding="utf-8")

    def add_run(
        self, run: PaymentRun, lines: pd.DataFrame, entries: pd.DataFrame, billing: str
    ) -> None:
        """Record a closed payment run, with the text of its billing file."""
        with self._adding("runs", run.number) as draft:
            _write(draft, "lines", lines)
            _write(draft, "entries", entries)
            (draft / BILLING).write_text(billing, encoding="utf-8")
            (draft / "run.json").write_text(run.model_dump_json(indent=1), encoding="utf-8")
        self.runs.append(run)

    def add(self, table: str, rows: pd.DataFrame) -> None:
        """Record `decisions` or `goodwill`, with who did it and when."""
        number = len(self.folders(table)) + 1
        rows = rows.assign(number=number, by=current_user(), at=datetime.now(UTC))
        with self._adding(table, number) as draft:
            _write(draft, table, rows)

    def folders(self, kind: str) -> list[Path]:
        """Return the folder of each record of a kind, in order. Raise if one has been lost."""
        count, found = _count(self.root / kind), sorted((self.root / kind).glob("[0-9]*"))
        folders = [folder for folder in found if _is_finished(folder, count)]
        numbers = {int(folder.name) for folder in folders}
        if lost := {*range(1, max([count, *numbers]) + 1)} - numbers:
            raise FlexcastError(f"{self.root / kind} lacks number {min(lost)}. Restore a back-up.")
        return folders

    def drop_unfinished(self) -> None:
        """Delete what is left of any record whose upload was cut short."""
        for folder in list(self.root.glob("*/[0-9]*")):
            if not _is_finished(folder, _count(folder.parent)):
                remove(folder)

    @contextmanager
    def _adding(self, kind: str, number: int) -> Iterator[Path]:
        if number != len(self.folders(kind)) + 1:
            raise FileExistsError(f"Number {number} is not the next in {self.root / kind}.")
        with atomic_write(self.root / kind / f"{number:06d}", SEAL) as draft:
            draft.mkdir()
            yield draft
            write_checksums(draft)
        write_text(self.root / kind / COUNT, str(number))  # so that losing the last one shows
        os.sync()  # a run that was paid and then lost in a power cut would be paid again

    def _checked(self, folder: Path) -> Path:
        try:
            return self._verify(folder)
        except (OSError, ValueError) as error:
            raise FlexcastError(f"{folder}: {error}. Restore a back-up.") from None

    def _read(
        self, table: str, folders: list[Path], where: ds.Expression | None = None
    ) -> pd.DataFrame:
        paths = [self._checked(folder) / f"{table}.parquet" for folder in folders]
        rows = ds.dataset(paths, SCHEMAS[table], "parquet").to_table(filter=where)
        return cast(pd.DataFrame, rows.to_pandas())


def _count(records: Path) -> int:
    return int(read_json(records / COUNT, 0))


def _is_finished(record: Path, count: int) -> bool:
    """Return whether a record was ever whole. One that was counted and has no seal is damaged."""
    return int(record.name) <= count or (record / SEAL).exists()


def _write(folder: Path, table: str, rows: pd.DataFrame) -> None:
    typed = pa.Table.from_pandas(rows, SCHEMAS[table], preserve_index=False)
    pq.write_table(typed, folder / f"{table}.parquet", compression="zstd", row_group_size=200_000)
