"""The serving tables. A change here needs a migration beside it."""

from datetime import UTC, datetime

import sqlalchemy as sa


class Instant(sa.TypeDecorator[datetime]):
    """A UTC time that keeps its zone on SQLite, which stores none."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


metadata = sa.MetaData()

runs = sa.Table(
    "runs",
    metadata,
    sa.Column("run_id", sa.Text, primary_key=True),
    sa.Column("date", sa.Date),
    sa.Column("job", sa.Text, nullable=False),
    sa.Column("status", sa.Text, nullable=False),
    sa.Column("started_at", Instant, nullable=False),
    sa.Column("finished_at", Instant),
    sa.Column("data_version", sa.Text),
    sa.Column("training", sa.Text),
    sa.Column("demand_model", sa.Text),
    sa.Column("flexibility_model", sa.Text),
    sa.Column("is_simulated", sa.Boolean),
    sa.Column("error", sa.Text),
    sa.Column("notes", sa.JSON),
)

# The pointer: which run a reader gets for each delivery day.
publications = sa.Table(
    "publications",
    metadata,
    sa.Column("date", sa.Date, primary_key=True),
    sa.Column("run_id", sa.Text, sa.ForeignKey("runs.run_id"), nullable=False),
)


def _run_id() -> sa.Column[str]:
    return sa.Column("run_id", sa.Text, sa.ForeignKey("runs.run_id"), primary_key=True)


assets = sa.Table(
    "assets",
    metadata,
    _run_id(),
    sa.Column("gsp_group", sa.Text, primary_key=True),
    sa.Column("asset_class", sa.Text, primary_key=True),
    sa.Column("units", sa.Integer, nullable=False),
    sa.Column("homes", sa.Integer, nullable=False),
    sa.Column("forecast_units", sa.Integer, nullable=False),
    sa.Column("suspended_units", sa.Integer, nullable=False),
    sa.Column("power_kw", sa.Double),
)

demand = sa.Table(
    "demand",
    metadata,
    _run_id(),
    sa.Column("gsp_group", sa.Text, primary_key=True),
    sa.Column("asset_class", sa.Text, primary_key=True),
    sa.Column("ts", Instant, primary_key=True),
    sa.Column("kwh", sa.Double, nullable=False),
    sa.Column("model_version", sa.Text, nullable=False),
)

flexibility = sa.Table(
    "flexibility",
    metadata,
    _run_id(),
    sa.Column("scenario", sa.Text, primary_key=True),
    sa.Column("gsp_group", sa.Text, primary_key=True),
    sa.Column("ts", Instant, primary_key=True),
    sa.Column("quantile", sa.Double, primary_key=True),
    sa.Column("kwh", sa.Double, nullable=False),
    sa.Column("flexibility_kwh", sa.Double, nullable=False),
    sa.Column("model_version", sa.Text, nullable=False),
)

scenarios = sa.Table(
    "scenarios",
    metadata,
    _run_id(),
    sa.Column("scenario", sa.Text, primary_key=True),
    sa.Column("direction", sa.Text, nullable=False),
    sa.Column("start", Instant, nullable=False),
    sa.Column("end", Instant, nullable=False),
    sa.Column("price_per_kwh", sa.Double),
    sa.Column("notice_hours", sa.Double),
    sa.Column("refusal", sa.Text),
)

offers = sa.Table(
    "offers",
    metadata,
    _run_id(),
    sa.Column("offer_id", sa.Text, primary_key=True),
    sa.Column("earliest_start", Instant, nullable=False),
    sa.Column("latest_start", Instant, nullable=False),
    sa.Column("min_kwh", sa.Double, nullable=False),
    sa.Column("max_kwh", sa.Double, nullable=False),
    sa.Column("unit_id", sa.Text, nullable=False),
    sa.Column("asset_class", sa.Text, nullable=False),
    sa.Column("gsp_group", sa.Text, nullable=False),
    sa.Column("probability", sa.Double, nullable=False),
    sa.Column("step_minutes", sa.Integer, nullable=False),
    sa.Column("slice_min_kwh", sa.JSON, nullable=False),
    sa.Column("slice_max_kwh", sa.JSON, nullable=False),
    sa.Column("model_version", sa.Text, nullable=False),
)

accuracy = sa.Table(
    "accuracy",
    metadata,
    _run_id(),
    sa.Column("date", sa.Date, primary_key=True),
    sa.Column("scored_run_id", sa.Text, nullable=False),
    sa.Column("total_mae_pct", sa.Double),
    sa.Column("bias_pct", sa.Double),
    sa.Column("coverage_pct", sa.Double),
)

PUBLISHED = {
    table.name: table for table in (assets, demand, flexibility, scenarios, offers, accuracy)
}
