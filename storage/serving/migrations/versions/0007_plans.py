"""Bids that were saved in the planner."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    """Add the `plans` table."""
    op.create_table(
        "plans",
        sa.Column("event_id", sa.Text(), primary_key=True),
        sa.Column("plan", sa.JSON(), nullable=False),
    )
