"""Create the serving tables."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

TEXT, INTEGER, DOUBLE, JSON, DATE = sa.Text, sa.Integer, sa.Double, sa.JSON, sa.Date
INSTANT = sa.DateTime(timezone=True)
CELL = {"gsp_group asset_class": TEXT}
COUNTS = {"units homes forecast_units suspended_units": INTEGER}
WINDOW = {"earliest_start latest_start": INSTANT, "min_kwh max_kwh": DOUBLE}
SLICES = {"step_minutes": INTEGER, "slice_min_kwh slice_max_kwh": JSON}
SPAN = {"first_day last_day": DATE}


def upgrade() -> None:
    """Create the tables of keys and runs, and those that runs publish."""
    op.create_table(
        "api_keys",
        sa.Column("digest", TEXT, primary_key=True),
        *_columns({"name": TEXT, "scopes": JSON, "created_at expires_at": INSTANT}, nullable=False),
        sa.Column("revoked_at", INSTANT),
    )
    op.create_table(
        "runs",
        sa.Column("run_id", TEXT, primary_key=True),
        sa.Column("date", DATE),
        *_columns({"job status": TEXT, "started_at": INSTANT}, nullable=False),
        sa.Column("finished_at", INSTANT),
        *_columns({"data_version training demand_model flexibility_model": TEXT}),
        *_columns({"is_simulated": sa.Boolean, "error": TEXT, "notes flags": JSON}),
    )
    op.create_table(
        "publications",
        *_columns({"job": TEXT, "date": DATE}, primary_key=True),
        sa.Column("run_id", TEXT, sa.ForeignKey("runs.run_id"), nullable=False),
    )
    _published("assets", CELL, COUNTS, {"power_kw": DOUBLE})
    _published("demand", {**CELL, "ts": INSTANT}, {"kwh": DOUBLE, "model_version": TEXT})
    _published(
        "places",
        {"gsp_group gsp zone asset_class": TEXT},
        {**COUNTS, "forecast_homes rated_units": INTEGER, "power_kw": DOUBLE, "kwh": JSON},
    )
    _published(
        "flexibility",
        {"scenario gsp_group": TEXT, "ts": INSTANT, "quantile": DOUBLE},
        {"kwh flexibility_kwh": DOUBLE, "model_version": TEXT},
    )
    _published(
        "scenarios",
        {"scenario": TEXT},
        {"direction": TEXT, "start end": INSTANT},
        {"price_per_kwh notice_hours": DOUBLE, "refusal": TEXT},
    )
    _published(
        "offers",
        {"offer_id": TEXT},
        WINDOW,
        {"unit_id asset_class gsp_group": TEXT, "probability usual_kwh shortfall_kwh": DOUBLE},
        {**SLICES, "model_version": TEXT},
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
        {**SLICES, "start": INSTANT, "slice_kwh": JSON},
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
        {**CELL, "ts": INSTANT},
        {"kwh day_ahead_kwh": DOUBLE, "live_homes": INTEGER, "as_of": INSTANT},
    )
    _published(
        "flexiscores",
        {"gsp_group window": TEXT},
        {"homes scored_homes": INTEGER, "mean_flexiscore median_flexiscore p90_flexiscore": DOUBLE},
        SPAN,
    )
    _published(
        "substation_features",
        {"substation_id feature": TEXT},
        {"value low high": DOUBLE, "source warning": TEXT, **SPAN},
    )
    _published(
        "substation_accuracy",
        {"feature": TEXT},
        {"substations": INTEGER, "rmse standardised_rmse naive_rmse inside_pct gcv": DOUBLE},
    )
    _published(
        "substation_headroom",
        {"substation_id": TEXT},
        {"customers": INTEGER, "source": TEXT, "rating_kw peak_kw": DOUBLE, "peak_ts": INSTANT},
        {"headroom_kw cautious_headroom_kw hours_over_rating misfit_pct": DOUBLE, "warning": TEXT},
        SPAN,
    )
    _published(
        "settlements",
        {"event_id level gsp_group": TEXT},
        {"start end": INSTANT, "direction method": TEXT, "version": INTEGER, "settled_at": INSTANT},
        {"units homes provisional_units units_without_baseline": INTEGER},
        {"baseline_kwh metered_kwh net_kwh floored_kwh payment revenue margin": DOUBLE},
        {"delivery status": TEXT},
        {"net_change_kwh floored_change_kwh payment_change revenue_change forecast_kwh": DOUBLE},
    )


def _published(table: str, key: dict[str, Any], *values: dict[str, Any]) -> None:
    run_id = sa.Column("run_id", TEXT, sa.ForeignKey("runs.run_id"), primary_key=True)
    op.create_table(table, run_id, *_columns(key, primary_key=True), *_columns(*values))


def _columns(*groups: dict[str, Any], **options: Any) -> list[sa.Column[Any]]:
    """Return columns in order. A group maps names, with spaces between them, to their type."""
    typed_names = (pair for group in groups for pair in group.items())
    return [sa.Column(n, kind, **options) for names, kind in typed_names for n in names.split()]
