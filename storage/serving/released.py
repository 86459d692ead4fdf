"""The metered totals and the runs that have been released. Neither is ever taken back."""

from collections.abc import Callable
from datetime import date
from typing import Any

import pandas as pd
import sqlalchemy as sa

from storage.serving.publications import ServingDatabase, insert_rows
from storage.serving.schema import released_history, released_runs, runs


def release_days(serving: ServingDatabase, rows: pd.DataFrame) -> None:
    """Store the rows of each `date` that has not been released yet.

    A day's groups go in together. Were one added later, a home that had changed group meanwhile
    would be in two of that day's totals.
    """
    with serving.workspace.lock("release"), serving.writer.begin() as connection:
        days: set[date] = set(connection.scalars(sa.select(released_history.c.date).distinct()))
        insert_rows(connection, released_history, rows[~rows["date"].isin(days)])


def released_days(serving: ServingDatabase, days: pd.Series) -> pd.DataFrame:
    """Return the history of these days as it was first released."""
    return serving.frame(released_history.select().where(released_history.c.date.in_(set(days))))


def release_run(
    serving: ServingDatabase, record: dict[str, Any], discloses: Callable[[str], bool]
) -> dict[str, Any]:
    """Release a run and return its record, unless it is unsafe beside one already released.

    `discloses` is asked about the id of each released run of the same day. If it is true of any,
    the record of the latest of them is returned instead.
    """
    query = runs.select().join(released_runs).where(runs.c.date == record["date"])
    with serving.workspace.lock("release"):
        earlier = serving.rows(query.order_by(runs.c.started_at))
        if record["run_id"] not in [run.run_id for run in earlier]:
            if any(discloses(run.run_id) for run in earlier):
                return earlier[-1]._asdict()
            with serving.writer.begin() as connection:
                connection.execute(released_runs.insert().values(run_id=record["run_id"]))
    return record
