"""An offer may bound a state, such as a battery's charge or a room's warmth."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    """Add the columns of the state to `offers`. Earlier offers have none."""
    for name in ("state_min", "state_max", "usual", "home"):
        op.add_column("offers", sa.Column(f"slice_{name}_kwh", sa.JSON()))
    for name in ("initial_state_kwh", "retention", "efficiency", "wear_per_kwh"):
        op.add_column("offers", sa.Column(name, sa.Double()))
