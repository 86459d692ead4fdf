"""The record of who did what.

The function that makes a change records it, so the API and the command line leave the same record.
"""

from collections.abc import Callable
from datetime import UTC, datetime

import pandas as pd
import sqlalchemy as sa

from storage.serving.publications import ServingDatabase
from storage.serving.schema import actions
from storage.users import ACTING_KEY, current_user
from storage.workspace import Workspace


def record_action(workspace: Workspace, action: str, subject: str, detail: str = "") -> None:
    """Record that the current user has just done `action`, such as "dispatched", to `subject`."""
    who = {"by": current_user(), "via": "api" if ACTING_KEY.get() else "terminal"}
    row = {"at": datetime.now(UTC), "action": action, "subject": subject, "detail": detail}
    with ServingDatabase(workspace).writer.begin() as connection:
        connection.execute(actions.insert().values(who | row))


def read_actions(serving: ServingDatabase, subject: str | None = None) -> pd.DataFrame:
    """Return every action, or those on one subject, the newest first."""
    query = actions.select().order_by(actions.c.at.desc())
    return serving.frame(query if subject is None else query.where(actions.c.subject == subject))


def count_actions(serving: ServingDatabase) -> int:
    """Return how many actions are on record."""
    return int(serving.rows(sa.select(sa.func.count()).select_from(actions))[0][0])


def redact_actions(connection: sa.Connection, redact: Callable[[str], str]) -> None:
    """Rewrite each subject and detail that `redact` changes."""
    for column in (actions.c.subject, actions.c.detail):
        for text in connection.scalars(sa.select(column).distinct()).all():
            if (redacted := redact(text)) != text:
                connection.execute(
                    actions.update().where(column == text).values({column: redacted})
                )
