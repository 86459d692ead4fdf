"""The metered totals and the runs that have been released. Neither is ever taken back."""

from collections.abc import Callable
from datetime import date
from typing import Any

import pandas as pd
import sqlalchemy as sa

from storage.serving.publications import ServingDatabase, insert_rows
from storage.serving.schema import released_history, released_runs, runs


def release(serving: ServingDatabase, rows: pd.DataFrame) -> None:
    """Keep the rows of each `date` that has none yet.

    A day's groups go in together. Were one added later, a home that had changed group meanwhile
    would be in two of that day's totals.
    """
    with serving.workspace.lock("release"), serving.writer.begin() as connection:
        days: set[date] = set(connection.scalars(sa.select(released_history.c.date).distinct()))
        insert_rows(connection, released_history, rows[~rows["date"].isin(days)])


def released(serving: ServingDatabase, days: pd.Series) -> pd.DataFrame:
    """The rows that are kept for these days."""
    return serving.frame(released_history.select().where(released_history.c.date.in_(set(days))))


def release_run(
    serving: ServingDatabase, record: dict[str, Any], tells: Callable[[str], bool]
) -> dict[str, Any]:
    """The record, unless its run `tells` too much beside one of that day's released runs.

    In that case it is the record of the latest of those.
    """
    query = runs.select().join(released_runs).where(runs.c.date == record["date"])
    with serving.workspace.lock("release"):
        with serving.engine.connect() as connection:
            earlier = connection.execute(query.order_by(runs.c.started_at)).all()
        if record["run_id"] not in [run.run_id for run in earlier]:
            if any(tells(run.run_id) for run in earlier):
                return dict(earlier[-1]._mapping)
            with serving.writer.begin() as connection:
                connection.execute(released_runs.insert().values(run_id=record["run_id"]))
    return record
