"""Back-test demand designs over past days, a shard of units at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from features.arrays import Floats
from features.calendar import DAY, HALF_HOUR, days_between
from features.clock import to_clock, to_periods
from features.panel import Panel
from pipelines.inputs import ForecastInputs
from pipelines.train.models import data_tags
from pipelines.train.plots import demand_chart
from storage.errors import BadInputError
from storage.registry import Registry
from storage.workspace import Workspace
from studies.backtest import common
from studies.backtest.demand_scores import ErrorBreakdown, error_chart
from training.demand.ahead import demand_ahead
from training.demand.backtest import MIN_DAYS, backtest_designs
from training.demand.designs import DEFAULT_DESIGN, DESIGNS, WITH_USER_FEATURES, BuiltInDesign
from training.demand.model import DemandDesign, target_kwh, unit_chunks

ROWS = pa.schema({"unit_id": pa.string(), "ts": pa.timestamp("us", "UTC"), "kwh": pa.float32()})
UNIT_DAYS_PER_WRITE = 50_000
# A later day is a mean of earlier ones, and those older than this have under 1% of its weight.
MEAN_DAYS = 28


@dataclass(frozen=True)
class ShardBacktest:
    """One shard's days under test, and each design's baselines for them."""

    panel: Panel
    forecasts_kwh: list[Floats]  # for each design, unit x day x period

    @property
    def scored_kwh(self) -> Floats:
        """The readings to score against: metered, outside event days, forecast by every design."""
        is_forecast = np.all([np.isfinite(kwh) for kwh in self.forecasts_kwh], axis=0)
        return np.where(is_forecast, target_kwh(self.panel), np.nan)


def find_design(name: str | None) -> BuiltInDesign:
    """Return the demand design of this name, or the default."""
    if name is not None and name not in DESIGNS:
        raise BadInputError(f"There is no demand model {name!r}: use one of {', '.join(DESIGNS)}.")
    return DESIGNS[name or DEFAULT_DESIGN]


def backtest_shards(
    inputs: ForecastInputs,
    designs: Sequence[DemandDesign],
    first: date,
    refit_days: int,
    lead_days: int = 0,
) -> Iterator[ShardBacktest]:
    """Yield each shard's forecasts, from `first` to the last day that `inputs` has read.

    With `lead_days`, each is made that many days before the day-ahead one, as the outlook's are.
    """
    start = first - (lead_days + MEAN_DAYS) * DAY if lead_days else first
    last, shards = inputs.last_reading_day, inputs.marts.shards
    if not shards:
        raise BadInputError("There are no readings to back-test: load some first.")
    if WITH_USER_FEATURES in designs and not inputs.user_features:
        raise BadInputError(f"{WITH_USER_FEATURES.name} needs a dbt model in the workspace.")
    since = min(inputs.history_start(start - max(d.history_days for d in designs) * DAY), start)
    has_forecast, lag_days = False, inputs.settings.reading_lag_days
    with common.progress_bar("back-test", len(shards) * len(days_between(start, last))) as advance:
        for shard in shards:
            panel = inputs.panel(shard, since)
            forecasts_kwh = backtest_designs(
                designs,
                panel,
                start,
                last,
                advance,
                lag_days=lag_days,
                refit_days=refit_days,
                is_blend_daily=True,
            )
            if lead_days:
                days = panel.between(start, last)
                forecasts_kwh = [_ahead(days, kwh, lead_days, lag_days) for kwh in forecasts_kwh]
            has_forecast |= any(np.isfinite(kwh).any() for kwh in forecasts_kwh)
            yield ShardBacktest(panel.between(first, last), forecasts_kwh)
        if not has_forecast:
            raise BadInputError(
                f"No day from {first} to {last} can be forecast: a day needs {MIN_DAYS} days "
                "of recent readings before its origin. Choose days within the readings."
            )


def _ahead(panel: Panel, day_ahead_kwh: Floats, lead_days: int, lag_days: int) -> Floats:
    """Return `demand_ahead` by period, of the days after the first `MEAN_DAYS + lead_days`."""
    days, calendar, parts = panel.days, panel.calendar, []
    for units in unit_chunks(panel, UNIT_DAYS_PER_WRITE // len(days) + 1):
        baseline_kwh, actual_kwh = (
            to_clock(kwh, days, calendar)
            for kwh in (day_ahead_kwh[units], target_kwh(panel.select(units)))
        )
        residual_kwh = actual_kwh - baseline_kwh
        kwh = demand_ahead(baseline_kwh, residual_kwh, days[0], calendar, lead_days, lag_days)
        # A unit that had no day-ahead forecast at the origin has none for later days.
        kwh[:, lead_days:][np.isnan(baseline_kwh).all(axis=2)] = np.nan
        parts.append(to_periods(kwh[:, :-lead_days].astype(np.float32), days, calendar))
    return np.concatenate(parts or [day_ahead_kwh])[:, MEAN_DAYS + lead_days :]


def panel_rows(panel: Panel, **columns_kwh: Floats) -> pd.DataFrame:
    """Return a row for each unit and half hour in which the first of the columns is known."""
    unit, day, period = np.nonzero(np.isfinite(next(iter(columns_kwh.values()))))
    midnights = pd.DatetimeIndex([panel.calendar.at(day) for day in panel.days]).as_unit("us")
    ts = midnights[day] + period * np.timedelta64(HALF_HOUR)
    values = {name: kwh[unit, day, period] for name, kwh in columns_kwh.items()}
    return pd.DataFrame({"unit_id": pd.array(panel.unit_ids, "str").take(unit), "ts": ts, **values})


def backtest_to_file(
    workspace: Workspace,
    design: BuiltInDesign,
    first: date,
    last: date,
    out: Path,
    refit_days: int,
    lead_days: int,
) -> pd.DataFrame:
    """Write the forecasts to `out`, log an MLflow run, and return the scores."""
    inputs = common.inputs_with_actuals(workspace, first, last)
    breakdown = ErrorBreakdown(inputs, first, lead_days)
    with common.output_file(out) as draft, pq.ParquetWriter(draft, ROWS) as writer:
        for shard in backtest_shards(inputs, [design], first, refit_days, lead_days):
            panel, (kwh,) = shard.panel, shard.forecasts_kwh
            breakdown.add(panel.unit_ids, kwh, shard.scored_kwh)
            for units in unit_chunks(panel, UNIT_DAYS_PER_WRITE // kwh.shape[1] + 1):
                rows = panel_rows(panel.select(units), kwh=kwh[units])
                writer.write_table(pa.Table.from_pandas(rows, ROWS, preserve_index=False))

    scores = breakdown.scores()
    notes = common.weather_notes(inputs, first, last)
    if not scores["half_hours"].any():
        notes.append("Nothing was scored: these days have no metered reading outside events.")
    params = {"design": design.name, "from": first, "to": last, "refit_days": refit_days}
    params |= {"horizon_days": lead_days + 1, **design.params}
    registry, name = Registry(workspace), f"{design.name}, {first} to {last}"
    with registry.experiment_run("backtest-demand", name, params, data_tags(inputs.marts)):
        registry.log_scores(breakdown.overall.scores())
        registry.log_figure(demand_chart(inputs, name, first, breakdown.overall), "totals.png")
        registry.log_figure(error_chart(inputs, name, scores), "errors.png")
    common.report_backtest(inputs, "demand", design.name, refit_days, out, notes)
    return scores
