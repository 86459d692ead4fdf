"""The record of who did what."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    """Add the `actions` table."""
    texts = ("by", "via", "action", "subject", "detail")
    op.create_table(
        "actions",
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        *(sa.Column(name, sa.Text(), nullable=False) for name in texts),
    )
