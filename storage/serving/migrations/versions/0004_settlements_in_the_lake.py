"""Settlements are served from the lake, which has every version that this table repeated."""

from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    """Drop the `settlements` table."""
    op.drop_table("settlements")
