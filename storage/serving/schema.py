"""The serving tables. A change here needs a migration beside it."""

from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa


class Instant(sa.TypeDecorator[datetime]):
    """A UTC time that keeps its zone on SQLite, which stores none."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


TEXT, INTEGER, DOUBLE, JSON, DATE = sa.Text, sa.Integer, sa.Double, sa.JSON, sa.Date
CELL = {"gsp_group asset_class": TEXT}
COUNTS = {"units homes forecast_units suspended_units missing_homes": INTEGER}
WINDOW = {"earliest_start latest_start": Instant, "min_kwh max_kwh": DOUBLE}
SLICES = {"step_minutes": INTEGER, "slice_min_kwh slice_max_kwh": JSON}
SPAN = {"first_day last_day": DATE}

metadata = sa.MetaData()
# The tables that runs publish, and the job that publishes each.
PUBLISHED: dict[str, sa.Table] = {}
JOB_OF: dict[str, str] = {}


def _columns(*groups: dict[str, Any], **options: Any) -> list[sa.Column[Any]]:
    """Return columns in order. A group maps names, with spaces between them, to their type."""
    typed_names = (pair for group in groups for pair in group.items())
    return [sa.Column(n, kind, **options) for names, kind in typed_names for n in names.split()]


def _run_id(**options: Any) -> sa.Column[str]:
    return sa.Column("run_id", TEXT, sa.ForeignKey("runs.run_id"), **options)


def _published(name: str, key: dict[str, Any], *values: dict[str, Any], job: str = "daily") -> None:
    columns = _run_id(primary_key=True), *_columns(key, primary_key=True), *_columns(*values)
    PUBLISHED[name], JOB_OF[name] = sa.Table(name, metadata, *columns), job


runs = sa.Table(
    "runs",
    metadata,
    sa.Column("run_id", TEXT, primary_key=True),
    sa.Column("date", DATE),
    *_columns({"job status": TEXT, "started_at": Instant}, nullable=False),
    sa.Column("finished_at", Instant),
    *_columns({"data_version training demand_model flexibility_model": TEXT}),
    *_columns({"is_simulated": sa.Boolean, "error": TEXT, "notes flags": JSON}),
    sa.Column("missing_homes", INTEGER),
)
# Which run a reader gets for each job and delivery day.
publications = sa.Table(
    "publications",
    metadata,
    *_columns({"job": TEXT, "date": DATE}, primary_key=True),
    _run_id(nullable=False),
)
api_keys = sa.Table(
    "api_keys",
    metadata,
    sa.Column("digest", TEXT, primary_key=True),
    *_columns({"name": TEXT, "scopes": JSON, "created_at expires_at": Instant}, nullable=False),
    sa.Column("revoked_at", Instant),
)
actions = sa.Table(
    "actions",
    metadata,
    *_columns({"at": Instant, "by via action subject detail": TEXT}, nullable=False),
)
plans = sa.Table(
    "plans",
    metadata,
    sa.Column("event_id", TEXT, primary_key=True),
    sa.Column("plan", JSON, nullable=False),
)
# It outlasts every publication: a day that was forgotten could be released a second time.
released_history = sa.Table(
    "released_history",
    metadata,
    *_columns({"date": DATE, "gsp_group": TEXT, "ts": Instant}, primary_key=True),
    *_columns({"baseline_kwh metered_kwh temp_c": DOUBLE, "homes metered_homes": INTEGER}),
)
# The daily runs that a key without the `metered` scope has read.
released_runs = sa.Table("released_runs", metadata, _run_id(primary_key=True))

_published("assets", CELL, COUNTS, {"power_kw": DOUBLE})
_published("demand", {**CELL, "ts": Instant}, {"kwh": DOUBLE, "model_version": TEXT})
# The finest totals, from which the API adds up any other. `kwh` lists the day's half hours.
_published(
    "places",
    {"gsp_group gsp zone asset_class": TEXT},
    {**COUNTS, "forecast_homes rated_units": INTEGER, "power_kw": DOUBLE, "kwh": JSON},
)
_published(
    "flexibility",
    {"scenario gsp_group": TEXT, "ts": Instant, "quantile": DOUBLE},
    {"kwh flexibility_kwh": DOUBLE, "model_version": TEXT},
)
_published(
    "scenarios",
    {"scenario": TEXT},
    {"direction": TEXT, "start end": Instant},
    {"price_per_kwh notice_hours": DOUBLE, "refusal": TEXT},
)
_published(
    "offers",
    {"offer_id": TEXT},
    WINDOW,
    {"unit_id asset_class gsp_group": TEXT, "probability usual_kwh shortfall_kwh": DOUBLE},
    {**SLICES, "model_version": TEXT},
    {"slice_state_min_kwh slice_state_max_kwh slice_usual_kwh slice_home_kwh": JSON},
    {"initial_state_kwh retention efficiency wear_per_kwh": DOUBLE},
)
_published(
    "fleets",
    {"fleet": TEXT},
    {"devices homes": INTEGER, "offered_kwh expected_kwh firm_kwh confidence": DOUBLE},
)
_published(
    "aggregates",
    {"aggregate_id": TEXT},
    {"location": TEXT, **WINDOW},
    {"members homes": INTEGER, "probability time_lost_pct amount_lost_pct": DOUBLE},
    {**SLICES, "start": Instant, "slice_kwh": JSON},
)
_published(
    "accuracy",
    {"date": DATE},
    {"scored_run_id": TEXT, "total_mae_pct bias_pct coverage_pct": DOUBLE},
)
_published(
    "offer_accuracy",
    {"date": DATE, "fleet": TEXT},
    {"offers": INTEGER, "stated_pct there_pct amount_error_pct": DOUBLE},
)
_published(
    "drift",
    {"signal": TEXT},
    {"value": DOUBLE, "unit": TEXT, "least most": DOUBLE, "has_drifted": sa.Boolean},
)
_published(
    "intraday",
    {**CELL, "ts": Instant},
    {"kwh day_ahead_kwh": DOUBLE, "live_homes": INTEGER, "as_of": Instant},
    job="intraday",
)
_published(
    "flexiscores",
    {"gsp_group window": TEXT},
    {"homes scored_homes": INTEGER, "mean_flexiscore median_flexiscore p90_flexiscore": DOUBLE},
    SPAN,
    job="score",
)
_published(
    "substation_features",
    {"substation_id feature": TEXT},
    {"value low high": DOUBLE, "source warning": TEXT, **SPAN},
    job="substations",
)
_published(
    "substation_accuracy",
    {"feature": TEXT},
    {"substations": INTEGER, "rmse standardised_rmse naive_rmse inside_pct gcv": DOUBLE},
    job="substations",
)
_published(
    "substation_headroom",
    {"substation_id": TEXT},
    {"customers": INTEGER, "source": TEXT, "rating_kw peak_kw": DOUBLE, "peak_ts": Instant},
    {"headroom_kw cautious_headroom_kw hours_over_rating misfit_pct": DOUBLE, "warning": TEXT},
    SPAN,
    job="substations",
)
