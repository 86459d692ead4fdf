"""Run records, atomic publications, and the record of what was released to restricted keys."""

from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, date, datetime
from functools import lru_cache
from typing import Any

import pandas as pd
import sqlalchemy as sa

from storage.serving.database import connect
from storage.serving.schema import (
    JOB_OF,
    PUBLISHED,
    publications,
    released_history,
    released_runs,
    runs,
)
from storage.workspace import Workspace


class ServingDatabase:
    """A workspace's serving database. Transactions that write go through `writer`."""

    def __init__(self, workspace: Workspace, *, is_pooled: bool = False) -> None:
        self.workspace = workspace
        self.engine = connect(workspace, is_pooled=is_pooled)
        self.writer = self.engine.execution_options(is_writer=True)

    def start_run(self, run_id: str, job: str) -> None:
        """Record that a run has started, unless a retry has it on record already."""
        insert = runs.insert().values(run_id=run_id, job=job, status="running")
        with self.writer.begin() as connection:
            if not connection.scalar(sa.select(runs.c.run_id).where(runs.c.run_id == run_id)):
                connection.execute(insert.values(started_at=datetime.now(UTC)))

    def update_run(self, run_id: str, **values: Any) -> None:
        """Change the record of a run that has not published."""
        is_open = runs.c.status.not_in(["published", "superseded", "pruned"])
        with self.writer.begin() as connection:
            connection.execute(runs.update().where(runs.c.run_id == run_id, is_open).values(values))

    def end_run(self, run_id: str, status: str, error: str | None = None) -> None:
        """Record how a run ended, unless it has published."""
        self.update_run(run_id, status=status, error=error, finished_at=datetime.now(UTC))

    def publish(
        self, run_id: str, day: date, frames: Mapping[str, pd.DataFrame], **record: Any
    ) -> bool:
        """Put the run's rows in place of the day's last ones, in one transaction.

        Return False, and publish nothing, if a run that started later got there first.
        """
        this_run = runs.c.run_id == run_id
        with self.workspace.lock("publish"), self.writer.begin() as connection:
            run = connection.execute(runs.select().where(this_run)).one()
            last = connection.execute(_published_run(run.job, day)).first()
            is_newest = last is None or last.started_at <= run.started_at
            if is_newest:
                if last is not None:
                    _withdraw(connection, last.run_id)
                for name, frame in frames.items():
                    _insert_rows(connection, PUBLISHED[name], frame.assign(run_id=run_id))
                pointer = {"job": run.job, "date": day, "run_id": run_id}
                connection.execute(publications.insert().values(pointer))
            status = "published" if is_newest else "superseded"
            record.update(date=day, status=status, finished_at=datetime.now(UTC))
            connection.execute(runs.update().where(this_run).values(record))
        return is_newest

    def published(self, job: str = "daily") -> dict[date, str]:
        """Return the id of the run that is published for each delivery day, earliest first."""
        query = publications.select().where(publications.c.job == job).order_by("date")
        return {row.date: row.run_id for row in self.rows(query)}

    def record(self, job: str = "daily", day: date | None = None) -> dict[str, Any] | None:
        """Return the record of the run that is published for a day, by default the latest."""
        return next((row._asdict() for row in self.rows(_published_run(job, day))), None)

    def record_to_serve(self, job: str, day: date | None) -> dict[str, Any] | None:
        """Return `record`, with whether a later run `has_failed`, for `day` or else for any."""
        return next((row._asdict() for row in self.rows(_run_to_serve(job, day))), None)

    def read(self, name: str, day: date, job: str | None = None) -> pd.DataFrame:
        """Return the rows of a table that are published for a delivery day, with their `run_id`."""
        table = PUBLISHED[name]
        columns = [column for column in table.columns if column.name != "run_id"]
        return self.frame(
            sa.select(*columns, table.c.run_id)
            .join(publications, publications.c.run_id == table.c.run_id)
            .where(publications.c.date == day, publications.c.job == (job or JOB_OF[name]))
            .order_by(*table.primary_key)
        )

    def runs(self, day: date | None = None) -> pd.DataFrame:
        """Return the records of every run, or of those for one day, the oldest first."""
        query = sa.select(runs).order_by(runs.c.started_at)
        return self.frame(query.where(runs.c.date == day) if day else query)

    def run(self, run_id: str) -> dict[str, Any] | None:
        """Return a run's record, or None if there is no such run."""
        query = runs.select().where(runs.c.run_id == run_id)
        return next((row._asdict() for row in self.rows(query)), None)

    def withdraw(self, run_id: str, status: str) -> None:
        """Delete a run's published rows, and give it a new status."""
        with self.workspace.lock("publish"), self.writer.begin() as connection:
            _withdraw(connection, run_id, status)

    def release_days(self, rows: pd.DataFrame, days: pd.Series) -> pd.DataFrame:
        """Store for good the `rows` of each new `date`, and return `days` as first released.

        A day's groups go in together. Were one added later, a home that had changed group
        meanwhile would be in two of that day's totals.
        """
        history = released_history
        with self.workspace.lock("release"), self.writer.begin() as connection:
            known: set[date] = set(connection.scalars(sa.select(history.c.date).distinct()))
            _insert_rows(connection, history, rows[~rows["date"].isin(known)])
        return self.frame(history.select().where(history.c.date.in_(set(days))))

    def release_run(
        self, record: dict[str, Any], discloses: Callable[[str], bool]
    ) -> dict[str, Any]:
        """Release a run for good and return its record, unless it is unsafe beside an earlier one.

        `discloses` is asked about the id of each released run of the same day. If it is true of
        any, the record of the latest of them is returned instead.
        """
        query = runs.select().join(released_runs).where(runs.c.date == record["date"])
        with self.workspace.lock("release"):
            earlier = self.rows(query.order_by(runs.c.started_at))
            if record["run_id"] not in [run.run_id for run in earlier]:
                if any(discloses(run.run_id) for run in earlier):
                    return earlier[-1]._asdict()
                with self.writer.begin() as connection:
                    connection.execute(released_runs.insert().values(run_id=record["run_id"]))
        return record

    def rows(self, query: sa.Executable) -> Sequence[sa.Row[Any]]:
        """Return a query's result as rows."""
        with self.engine.connect().execution_options(is_one_query=True) as connection:
            return connection.execute(query).all()

    def frame(self, query: sa.Executable) -> pd.DataFrame:
        """Return a query's result as a frame."""
        with self.engine.connect() as connection:
            result = connection.execute(query)
            return pd.DataFrame(result.all(), columns=list(result.keys()))


def _published_run(job: str, day: date | None) -> sa.Select[Any]:
    query = sa.select(runs).join(publications).where(publications.c.job == job)
    query = query.where(publications.c.date == day) if day else query
    return query.order_by(publications.c.date.desc()).limit(1)


@lru_cache  # every request asks it, and building a query takes as long as running it
def _run_to_serve(job: str, day: date | None) -> sa.Select[Any]:
    later = runs.alias().c
    has_failed = (later.status == "failed") | (later.status == "refused")
    failed = sa.exists().where(later.job == job, has_failed, later.started_at > runs.c.started_at)
    failed = failed.where(later.date == day) if day else failed
    return _published_run(job, day).add_columns(failed.label("has_failed"))


def _withdraw(connection: sa.Connection, run_id: str, status: str = "superseded") -> None:
    for table in (*PUBLISHED.values(), publications):
        connection.execute(table.delete().where(table.c.run_id == run_id))
    connection.execute(runs.update().where(runs.c.run_id == run_id).values(status=status))


def _insert_rows(connection: sa.Connection, table: sa.Table, frame: pd.DataFrame) -> None:
    import pyarrow as pa

    if len(frame):
        # Arrow turns NaN into NULL, and NumPy's values and arrays into plain ones.
        rows = pa.Table.from_pandas(frame[table.columns.keys()], preserve_index=False)
        for batch in rows.to_batches(max_chunksize=20_000):
            connection.execute(table.insert(), batch.to_pylist())
