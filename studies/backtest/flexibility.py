"""Back-test a flexibility design over past days, given each day's events."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats
from features.calendar import DAY, HALF_HOUR, PERIODS_PER_HOUR, days_between
from features.event_terms import SIGNS, step_mask
from features.groups import GroupHistory
from features.meter_faults import LOOKBACK_DAYS
from pipelines.inputs import ForecastInputs
from pipelines.train.history import REFIT_DAYS
from pipelines.train.models import data_tags
from pipelines.train.plots import calibration_chart, fan_chart
from pipelines.train.totals import combine_shards, sum_shard
from storage.errors import BadInputError
from storage.registry import Registry
from storage.workspace import Workspace
from studies.backtest import common
from training.demand.backtest import backtest_design
from training.demand.designs import REGRESSION
from training.demand.model import DemandDesign
from training.demand.subgroups import SEASONS, seasons_of
from training.flexibility.designs import DEFAULT_DESIGN, DESIGNS, FlexibilityDesign, FlexibilityFit
from training.flexibility.distribution import GroupForecast
from training.flexibility.evaluation import Evaluation
from training.flexibility.history import known_at, select_days, select_groups
from training.flexibility.quantiles import LEVELS
from training.flexibility.ranges import insufficient_history
from training.rolling_origin import Fold, rolling_origin

SCORES = ["event_pinball_pct", "event_coverage_pct", "pinball_pct", "coverage_pct", "bias_pct"]
CONFIDENCES = (0.5, 0.8, 0.9, 0.95)


class ReplayedBid(NamedTuple):
    """Whether a past firm volume was delivered, and whether it was above zero."""

    is_joint: bool
    confidence: float
    is_energy_met: bool
    is_power_met: bool
    is_above_zero: bool


@dataclass(frozen=True)
class FlexibilityBacktest:
    """The results of a back-test. Days that no fold could forecast are NaN."""

    totals: GroupHistory  # of the homes that were forecast
    quantiles_kwh: Floats  # of those homes: group x day x period x level
    evaluation: Evaluation  # of the homes that were later read
    bids: pd.DataFrame  # of ReplayedBid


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


def folds(inputs: ForecastInputs, first: date, refit_days: int) -> Iterator[Fold]:
    """Yield the rolling origin's folds from `first` to the last day read, with a progress bar."""
    last, lag_days = inputs.last_reading_day, inputs.settings.reading_lag_days
    with common.progress_bar("back-test", len(days_between(first, last))) as advance:
        yield from rolling_origin(
            first, last, lag_days=lag_days, refit_days=refit_days, progress=advance
        )


def fit_fold(
    inputs: ForecastInputs, design: FlexibilityDesign, history: GroupHistory, fold: Fold
) -> tuple[FlexibilityFit, GroupHistory] | None:
    """Return a fold's fit and the history for its features, or None if too little was known."""
    since = fold.first - inputs.settings.history_days * DAY
    lag_days = inputs.settings.reading_lag_days
    training = known_at(select_days(history, since, fold.first), fold.first, lag_days)
    if insufficient_history(training):
        return None
    fit = design.fit(training, lag_days, inputs.settings.prior)
    return fit, select_days(history, since, fold.last)


def backtest_groups(
    inputs: ForecastInputs, design: FlexibilityDesign, first: date, refit_days: int
) -> FlexibilityBacktest:
    """Return the back-test of the GSP Groups, from `first` to the last day that has been read.

    Each fold has one fit, and each day's lags run to its own origin.
    """
    (history, to_forecast), last = group_histories(inputs, first), inputs.last_reading_day
    totals, actual = (select_days(each, first, last) for each in (to_forecast, history))
    forecast_kwh, scored_kwh = np.full((2, *totals.baseline_kwh.shape, len(LEVELS)), np.nan)
    is_event = np.zeros(totals.baseline_kwh.shape, bool)
    fit = None
    bids: list[ReplayedBid] = []
    for fold in folds(inputs, totals.first_day, refit_days):
        if not (fitted := fit_fold(inputs, design, history, fold)):
            continue
        fit, past = fitted
        days = slice(totals.index(fold.first), totals.index(fold.last) + 1)
        features = fit.features(past, fold.first, fold.last, to_forecast)
        forecast = fit.forecast(features, fit.terms.steps(features.totals))
        forecast_kwh[:, days] = forecast.quantiles_kwh()

        features = fit.features(past, fold.first, fold.last, past)
        steps = fit.terms.steps(features.totals)
        forecast, in_event = fit.forecast(features, steps), steps[steps["overlap"] > 0]
        scored_kwh[:, days] = forecast.quantiles_kwh()
        is_event[:, days] = step_mask(in_event, features.totals)
        for direction in SIGNS:
            own = in_event[in_event["direction"] == direction]
            bids += replay_bids(forecast, features.totals, direction, own)
    if fit is None:
        reason = insufficient_history(history) or "Choose days that come after more readings."
        raise BadInputError(f"No day from {first} to {last} can be forecast. {reason}")
    scored = Evaluation(totals.groups, totals.first_day, scored_kwh, actual.actual_kwh, is_event)
    bid_table = pd.DataFrame(bids, columns=ReplayedBid._fields)
    return FlexibilityBacktest(totals, forecast_kwh, scored, bid_table)


def replay_bids(
    forecast: GroupForecast, totals: GroupHistory, direction: str, steps: pd.DataFrame
) -> Iterator[ReplayedBid]:
    """Yield a bid at each confidence for each event's groups, alone and jointly.

    A forecast ends at midnight, so an event that crosses it makes a bid on each day.
    """
    for _, event in steps.groupby(["event_id", "day"]):
        day, periods = event["day"].iloc[0], np.unique(event["period"])
        baseline_kwh, groups = totals.baseline_kwh[:, day, periods], np.unique(event["group"])
        change_kwh = SIGNS[direction] * (totals.actual_kwh[:, day, periods] - baseline_kwh)
        groups = groups[np.isfinite(change_kwh[groups]).all(axis=1)]
        alone = list(groups[:, None])
        for members in [*alone, groups] if len(groups) > 1 else alone:
            total, delivered_kwh = forecast.total(members, day, periods), change_kwh[members].sum(0)
            for confidence in CONFIDENCES:
                bid = total.firm_volume(baseline_kwh[members].sum(axis=0), direction, confidence)
                is_energy_met = delivered_kwh.sum() >= bid.energy_kwh
                is_power_met = PERIODS_PER_HOUR * delivered_kwh.min() >= bid.power_kw
                yield ReplayedBid(
                    len(members) > 1, confidence, is_energy_met, is_power_met, bid.energy_kwh > 0
                )


def score_table(backtest: FlexibilityBacktest) -> pd.DataFrame:
    """Return the scores by part, and how often events' bids were met at each confidence."""
    evaluation, groups = backtest.evaluation, np.array(backtest.totals.groups)
    seasons = seasons_of(backtest.totals.days)
    parts: dict[tuple[str, str], Bools | bool] = {("all", "all"): True}
    for start in np.unique(common.BAND_STARTS):
        parts["hours", f"{start}-{start + common.BAND_HOURS}"] = start == common.BAND_STARTS
    parts |= {("season", name): (seasons == name)[:, None] for name in SEASONS}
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
    with registry.experiment_run("backtest-flexibility", name, params, data_tags(inputs.marts)):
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
