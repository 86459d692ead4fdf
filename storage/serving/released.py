"""The metered totals that have been released. A day is written once, and never changes."""

from datetime import date

import pandas as pd
import sqlalchemy as sa

from storage.serving.publications import Serving, insert_rows
from storage.serving.schema import released_history


def release(serving: Serving, rows: pd.DataFrame) -> None:
    """Keep the rows of each `date` that has none yet.

    A day's groups go in together. Were one added later, a home that had changed group meanwhile
    would be in two of that day's totals.
    """
    with serving.workspace.lock("release"), serving.writer.begin() as connection:
        days: set[date] = set(connection.scalars(sa.select(released_history.c.date).distinct()))
        insert_rows(connection, released_history, rows[~rows["date"].isin(days)])


def released(serving: Serving, days: pd.Series) -> pd.DataFrame:
    """The rows that are kept for these days."""
    return serving.frame(released_history.select().where(released_history.c.date.in_(set(days))))
