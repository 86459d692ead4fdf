"""Record what keys without the `metered` scope have read."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    """Create the tables of released history and released runs."""
    op.create_table(
        "released_history",
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("gsp_group", sa.Text(), nullable=False),
        sa.Column("ts", sa.DateTime(timezone=True), nullable=False),
        sa.Column("baseline_kwh", sa.Double()),
        sa.Column("metered_kwh", sa.Double()),
        sa.Column("temp_c", sa.Double()),
        sa.Column("homes", sa.Integer()),
        sa.Column("metered_homes", sa.Integer()),
        sa.PrimaryKeyConstraint("date", "gsp_group", "ts"),
    )
    op.create_table(
        "released_runs",
        sa.Column("run_id", sa.Text(), sa.ForeignKey("runs.run_id"), primary_key=True),
    )
