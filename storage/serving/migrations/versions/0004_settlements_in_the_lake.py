"""Settlements are served from the lake, which has every version that this table repeated."""

from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.drop_table("settlements")
