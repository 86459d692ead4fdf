"""Back-test a flexibility design over past days, given each day's events."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from features.arrays import Bools
from features.calendar import DAY, HALF_HOUR, days_between
from features.groups import GroupHistory
from features.meter_faults import LOOKBACK_DAYS
from pipelines.inputs import ForecastInputs
from pipelines.train.history import REFIT_DAYS
from pipelines.train.plots import calibration_chart, fan_chart
from pipelines.train.totals import combine_shards, sum_shard
from storage.errors import BadInputError
from storage.registry import Registry
from storage.workspace import Workspace
from studies.backtest import common
from training.demand.backtest import backtest_design
from training.demand.designs import REGRESSION
from training.demand.model import DemandDesign
from training.flexibility.backtest import FlexibilityBacktest, backtest_flexibility
from training.flexibility.designs import DEFAULT_DESIGN, DESIGNS, FlexibilityDesign
from training.flexibility.history import select_groups
from training.flexibility.quantiles import LEVELS
from training.flexibility.ranges import insufficient_history

SCORES = ["event_pinball_pct", "event_coverage_pct", "pinball_pct", "coverage_pct", "bias_pct"]


def find_design(name: str | None) -> FlexibilityDesign:
    """Return the flexibility design of this name, or the default."""
    if name is not None and name not in DESIGNS:
        raise BadInputError(f"There is no flexibility model {name!r}: use {' or '.join(DESIGNS)}.")
    return DESIGNS[name or DEFAULT_DESIGN]


def group_histories(
    inputs: ForecastInputs, first: date, baseline: DemandDesign = REGRESSION
) -> list[GroupHistory]:
    """Return the groups' totals over the homes that were read, and over those to be forecast."""
    if not inputs.marts.shards:
        raise BadInputError("There are no readings to back-test: load some first.")
    since = inputs.history_start(first - inputs.settings.history_days * DAY)
    lag_days, read, to_forecast = inputs.settings.reading_lag_days, [], []
    for shard in inputs.marts.shards:
        panel = inputs.panel(shard, inputs.history_start(since - baseline.history_days * DAY))
        kwh = backtest_design(
            baseline, panel, since, inputs.day, lag_days=lag_days, refit_days=REFIT_DAYS
        )
        has_reading = pd.DataFrame(np.asarray(panel.flags.any(axis=2)).T)
        is_reporting = has_reading.rolling(LOOKBACK_DAYS, 1).max().shift(lag_days) > 0
        is_forecast = is_reporting.to_numpy().T[:, panel.index(since) :]
        panel = panel.between(since, inputs.day)
        read.append(sum_shard(inputs, panel, kwh))
        to_forecast.append(sum_shard(inputs, panel, kwh, is_forecast))
    places = [combine_shards(inputs, shards, since)[0] for shards in (read, to_forecast)]
    return [select_groups(history, inputs.groups) for history in places]


def backtest_groups(
    inputs: ForecastInputs, design: FlexibilityDesign, first: date, refit_days: int
) -> FlexibilityBacktest:
    """Return the back-test of the GSP Groups, from `first` to the last day that has been read."""
    (history, to_forecast), last = group_histories(inputs, first), inputs.last_reading_day
    with common.progress_bar("back-test", len(days_between(first, last))) as advance:
        backtest = backtest_flexibility(
            design,
            history,
            to_forecast,
            first,
            last,
            advance,
            lag_days=inputs.settings.reading_lag_days,
            history_days=inputs.settings.history_days,
            refit_days=refit_days,
        )
    if backtest is None:
        reason = insufficient_history(history) or "Choose days that come after more events."
        raise BadInputError(f"No day from {first} to {last} can be forecast. {reason}")
    return backtest


def score_table(backtest: FlexibilityBacktest) -> pd.DataFrame:
    """Return the scores by part, and how often events' bids were met at each confidence."""
    evaluation, groups = backtest.evaluation, np.array(backtest.totals.groups)
    seasons = common.seasons_of(backtest.totals.days)
    parts: dict[tuple[str, str], Bools | bool] = {("all", "all"): True}
    for start in np.unique(common.BAND_STARTS):
        parts["hours", f"{start}-{start + common.BAND_HOURS}"] = start == common.BAND_STARTS
    parts |= {("season", name): (seasons == name)[:, None] for name in common.SEASONS}
    parts |= {("gsp_group", name): (groups == name)[:, None, None] for name in groups}
    rows = [
        {"by": by, "part": part, **evaluation.scores(is_in)}
        for (by, part), is_in in parts.items()
        if (is_in & np.isfinite(evaluation.actual_kwh)).any()
    ]
    for (is_joint, confidence), bids in backtest.bids.groupby(["is_joint", "confidence"]):
        hits = {f"{k}_hit_pct": 100 * bids[f"is_{k}_met"].mean() for k in ("energy", "power")}
        by = "joint bid" if is_joint else "bid"
        rows.append({"by": by, "part": f"{confidence:g}", "bids": len(bids), **hits})
    columns = ["by", "part", *SCORES, "bids", "energy_hit_pct", "power_hit_pct"]
    return pd.DataFrame(rows, columns=columns).astype({"bids": "Int64"})


def backtest_to_file(
    workspace: Workspace,
    design: FlexibilityDesign,
    first: date,
    last: date,
    out: Path,
    refit_days: int,
) -> pd.DataFrame:
    """Write the forecasts to `out`, log an MLflow run, and return the scores."""
    inputs = common.inputs_with_actuals(workspace, first, last)
    with common.output_file(out) as draft:
        backtest = backtest_groups(inputs, design, first, refit_days)
        _quantile_rows(backtest).to_parquet(draft, index=False)
    evaluation, name = backtest.evaluation, f"{design.name}, {first} to {last}"
    params = {"design": design.name, "from": first, "to": last, "refit_days": refit_days}
    registry, is_simulated = Registry(workspace), inputs.marts.version.is_simulated
    with registry.experiment_run(
        "backtest-flexibility", name, params, common.backtest_tags(inputs)
    ):
        registry.log_scores({k: score for k, score in evaluation.scores().items() if k in SCORES})
        registry.log_figure(fan_chart(is_simulated, name, evaluation), "fan.png")
        registry.log_figure(calibration_chart(is_simulated, name, evaluation), "calibration.png")
    notes = common.weather_notes(inputs, first, last)
    common.report_backtest(inputs, "flexibility", design.name, refit_days, out, notes)
    return score_table(backtest)


def _quantile_rows(backtest: FlexibilityBacktest) -> pd.DataFrame:
    totals, kwh = backtest.totals, backtest.quantiles_kwh
    group, day, period, level = cells = np.nonzero(np.isfinite(kwh))
    midnights = pd.DatetimeIndex([totals.calendar.at(each) for each in totals.days]).as_unit("us")
    rows = pd.DataFrame({"gsp_group": pd.array(totals.groups, "str").take(group)})
    ts = midnights[day] + period * np.timedelta64(HALF_HOUR)
    return rows.assign(ts=ts, quantile=LEVELS[level], kwh=kwh[cells])
