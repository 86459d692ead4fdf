"""Count the homes that a publication's totals lack."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

# Earlier runs counted suspended units. One may be the meter of many homes, or a device behind a
# home's meter, which no total holds.
FILLS = (
    """update places set missing_homes = case
        when suspended_units = 0 then 0
        when homes > forecast_homes then homes - forecast_homes
        when homes > 0 or forecast_homes > 0 then suspended_units
        else 0 end""",
    """update assets set missing_homes = (
        select coalesce(sum(places.missing_homes), 0) from places
        where places.run_id = assets.run_id and places.gsp_group = assets.gsp_group
            and places.asset_class = assets.asset_class)""",
    """update runs set missing_homes = (
        select sum(places.missing_homes) from places join publications using (run_id)
        where publications.date = runs.date)
    where status = 'published' and job in ('daily', 'intraday')""",
)


def upgrade() -> None:
    """Add `missing_homes` to three tables, and fill it for what is already published."""
    for table in ("places", "assets", "runs"):
        op.add_column(table, sa.Column("missing_homes", sa.Integer()))
    for statement in FILLS:
        op.execute(statement)
