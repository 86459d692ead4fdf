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
    sa.Column("flags", sa.JSON),
    sa.Column("missing_homes", sa.Integer),
)

# The pointer: which run a reader gets for each job and delivery day.
publications = sa.Table(
    "publications",
    metadata,
    sa.Column("job", sa.Text, primary_key=True),
    sa.Column("date", sa.Date, primary_key=True),
    sa.Column("run_id", sa.Text, sa.ForeignKey("runs.run_id"), nullable=False),
)


api_keys = sa.Table(
    "api_keys",
    metadata,
    sa.Column("digest", sa.Text, primary_key=True),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("scopes", sa.JSON, nullable=False),
    sa.Column("created_at", Instant, nullable=False),
    sa.Column("expires_at", Instant, nullable=False),
    sa.Column("revoked_at", Instant),
)

# It outlasts every publication: a day that was forgotten could be released a second time.
released_history = sa.Table(
    "released_history",
    metadata,
    sa.Column("date", sa.Date, primary_key=True),
    sa.Column("gsp_group", sa.Text, primary_key=True),
    sa.Column("ts", Instant, primary_key=True),
    sa.Column("baseline_kwh", sa.Double),
    sa.Column("metered_kwh", sa.Double),
    sa.Column("temp_c", sa.Double),
    sa.Column("homes", sa.Integer),
    sa.Column("metered_homes", sa.Integer),
)

# The daily runs that a key without the `metered` scope has read.
released_runs = sa.Table(
    "released_runs",
    metadata,
    sa.Column("run_id", sa.Text, sa.ForeignKey("runs.run_id"), primary_key=True),
)

PUBLISHED: dict[str, sa.Table] = {}
JOB_OF: dict[str, str] = {}
TEXT, WHOLE, NUMBER, LIST, DATE = sa.Text, sa.Integer, sa.Double, sa.JSON, sa.Date


def _published(name: str, job: str, key: dict[str, Any], **columns: Any) -> None:
    JOB_OF[name] = job
    PUBLISHED[name] = sa.Table(
        name,
        metadata,
        sa.Column("run_id", sa.Text, sa.ForeignKey("runs.run_id"), primary_key=True),
        *(sa.Column(column, kind, primary_key=True) for column, kind in key.items()),
        *(sa.Column(column, kind) for column, kind in columns.items()),
    )


def _all(kind: Any, names: str) -> dict[str, Any]:
    return dict.fromkeys(names.split(), kind)


_CELL = _all(TEXT, "gsp_group asset_class")
_COUNTS = _all(WHOLE, "units homes forecast_units suspended_units missing_homes")
_WINDOW = _all(Instant, "earliest_start latest_start") | _all(NUMBER, "min_kwh max_kwh")
_SLICES = {"step_minutes": WHOLE} | _all(LIST, "slice_min_kwh slice_max_kwh")
_SPAN = _all(DATE, "first_day last_day")

_published("assets", "daily", _CELL, **_COUNTS, power_kw=NUMBER)
_published("demand", "daily", _CELL | {"ts": Instant}, kwh=NUMBER, model_version=TEXT)
# The finest totals, from which the API adds up any other. `kwh` lists the day's half hours.
_published(
    "places",
    "daily",
    _all(TEXT, "gsp_group gsp zone asset_class"),
    **_COUNTS,
    **_all(WHOLE, "forecast_homes rated_units"),
    power_kw=NUMBER,
    kwh=LIST,
)
_published(
    "flexibility",
    "daily",
    _all(TEXT, "scenario gsp_group") | {"ts": Instant, "quantile": NUMBER},
    **_all(NUMBER, "kwh flexibility_kwh"),
    model_version=TEXT,
)
_published(
    "scenarios",
    "daily",
    {"scenario": TEXT},
    direction=TEXT,
    **_all(Instant, "start end"),
    **_all(NUMBER, "price_per_kwh notice_hours"),
    refusal=TEXT,
)
_published(
    "offers",
    "daily",
    {"offer_id": TEXT},
    **_WINDOW,
    **_all(TEXT, "unit_id asset_class gsp_group"),
    **_all(NUMBER, "probability usual_kwh shortfall_kwh"),
    **_SLICES,
    model_version=TEXT,
)
_published(
    "fleets",
    "daily",
    {"fleet": TEXT},
    **_all(WHOLE, "devices homes"),
    **_all(NUMBER, "offered_kwh expected_kwh firm_kwh confidence"),
)
_published(
    "aggregates",
    "daily",
    {"aggregate_id": TEXT},
    location=TEXT,
    **_WINDOW,
    **_all(WHOLE, "members homes"),
    **_all(NUMBER, "probability time_lost_pct amount_lost_pct"),
    **_SLICES,
    start=Instant,
    slice_kwh=LIST,
)
_published(
    "accuracy",
    "daily",
    {"date": DATE},
    scored_run_id=TEXT,
    **_all(NUMBER, "total_mae_pct bias_pct coverage_pct"),
)
_published(
    "offer_accuracy",
    "daily",
    {"date": DATE, "fleet": TEXT},
    offers=WHOLE,
    **_all(NUMBER, "stated_pct there_pct amount_error_pct"),
)
_published(
    "drift",
    "daily",
    {"signal": TEXT},
    value=NUMBER,
    unit=TEXT,
    **_all(NUMBER, "least most"),
    has_drifted=sa.Boolean,
)
_published(
    "intraday",
    "intraday",
    _CELL | {"ts": Instant},
    **_all(NUMBER, "kwh day_ahead_kwh"),
    live_homes=WHOLE,
    as_of=Instant,
)
_published(
    "flexiscores",
    "score",
    _all(TEXT, "gsp_group window"),
    **_all(WHOLE, "homes scored_homes"),
    **_all(NUMBER, "mean_flexiscore median_flexiscore p90_flexiscore"),
    **_SPAN,
)
_published(
    "substation_features",
    "substations",
    _all(TEXT, "substation_id feature"),
    **_all(NUMBER, "value low high"),
    **_all(TEXT, "source warning"),
    **_SPAN,
)
_published(
    "substation_accuracy",
    "substations",
    {"feature": TEXT},
    substations=WHOLE,
    **_all(NUMBER, "rmse standardised_rmse naive_rmse inside_pct gcv"),
)
_published(
    "substation_headroom",
    "substations",
    {"substation_id": TEXT},
    customers=WHOLE,
    source=TEXT,
    **_all(NUMBER, "rating_kw peak_kw"),
    peak_ts=Instant,
    **_all(NUMBER, "headroom_kw cautious_headroom_kw hours_over_rating misfit_pct"),
    warning=TEXT,
    **_SPAN,
)
