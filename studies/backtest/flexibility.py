"""Walk a flexibility design over past days, given each day's events."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.calendar import DAY, MAX_PERIODS, days_between
from features.event_terms import mask_of
from features.groups import GroupHistory
from features.meter_faults import LOOKBACK_DAYS
from pipelines.inputs import ForecastInputs
from pipelines.train import plots
from pipelines.train.history import REFIT_DAYS
from pipelines.train.totals import add_up, group_days
from storage.errors import BadInputError
from storage.registry import Registry
from storage.workspace import Workspace
from studies.backtest.common import (
    SEASONS,
    inputs_with_actuals,
    output_file,
    progress_bar,
    report,
    run_tags,
    seasons_of,
    weather_notes,
)
from training.demand.backtest import backtest_design as walk_demand
from training.demand.designs import REGRESSION
from training.demand.model import DemandDesign
from training.flexibility import shortfall
from training.flexibility.backtest import backtest_design
from training.flexibility.designs import DEFAULT_DESIGN, DESIGNS, FlexibilityDesign
from training.flexibility.evaluation import Evaluation, score
from training.flexibility.history import between, only
from training.flexibility.hit_rates import TOGETHER, hit_rates, past_bids
from training.flexibility.quantiles import LEVELS

SCORES = ["event_pinball_pct", "event_coverage_pct", "pinball_pct", "coverage_pct", "bias_pct"]


@dataclass(frozen=True)
class FlexibilityBacktest:
    days: GroupHistory
    quantiles_kwh: Floats  # of all the homes that were forecast
    scored: Evaluation  # of those among them that were then read
    bids: pd.DataFrame

    def rows(self) -> pd.DataFrame:
        kwh = self.quantiles_kwh
        group, day, period, level = np.nonzero(np.isfinite(kwh))
        midnights = pd.DatetimeIndex([self.days.calendar.at(each) for each in self.days.days])
        return pd.DataFrame(
            {
                "gsp_group": pd.array(self.days.groups, "str").take(group),
                "ts": midnights.as_unit("us")[day] + period * np.timedelta64(30, "m"),
                "quantile": LEVELS[level],
                "kwh": kwh[group, day, period, level],
            }
        )

    def scores(self) -> pd.DataFrame:
        """Errors by part, and how often the bids for events were met at each confidence."""
        groups, seasons = np.array(self.days.groups), seasons_of(self.days.days)
        hours = np.minimum(np.arange(MAX_PERIODS) // 12, 3) * 6
        parts = {("all", "all"): np.True_}
        parts |= {("hours", f"{h}-{h + 6}"): hours == h for h in range(0, 24, 6)}
        parts |= {("season", name): (seasons == name)[:, None] for name in SEASONS}
        parts |= {("gsp_group", name): (groups == name)[:, None, None] for name in groups}
        rows, held = [], self.scored
        for (by, part), is_in in parts.items():
            actual_kwh = np.where(is_in, held.actual_kwh, np.nan)
            if np.isfinite(actual_kwh).any():
                found = score(held.quantiles_kwh, actual_kwh, held.is_event)
                rows.append({"by": by, "part": part} | {name: found[name] for name in SCORES})
        is_joint = self.bids["gsp_group"] == TOGETHER
        for (together, confidence), bids in self.bids.groupby([is_joint, "confidence"]):
            by = "joint bid" if together else "bid"
            rows.append({"by": by, "part": f"{confidence:g}"} | hit_rates(bids))
        columns = ["by", "part", *SCORES, "bids", "energy_hit_pct", "power_hit_pct"]
        return pd.DataFrame(rows, columns=columns).astype({"bids": "Int64"})


def design_named(name: str | None) -> FlexibilityDesign:
    if name is not None and name not in DESIGNS:
        raise BadInputError(f"There is no flexibility model {name!r}: use {' or '.join(DESIGNS)}.")
    return DESIGNS[name or DEFAULT_DESIGN]


def histories(
    inputs: ForecastInputs, first: date, baseline: DemandDesign = REGRESSION
) -> tuple[GroupHistory, GroupHistory]:
    """The groups' totals over the homes that were read, and over those that were forecast."""
    if not inputs.marts.shards:
        raise BadInputError("There are no readings to back-test: load some first.")
    since = inputs.earliest(first - inputs.settings.history_days * DAY)
    lag_days, read, ahead = inputs.settings.reading_lag_days, [], []
    for shard in inputs.marts.shards:
        panel = inputs.panel(shard, inputs.earliest(since - baseline.history_days * DAY))
        kwh = walk_demand(
            baseline, panel, since, inputs.day, lag_days=lag_days, refit_days=REFIT_DAYS
        )
        reports = pd.DataFrame(panel.flags.any(axis=2).T).rolling(LOOKBACK_DAYS, 1).max()
        is_forecast = (reports.shift(lag_days) > 0).to_numpy().T[:, panel.index(since) :]
        panel = panel.between(since, inputs.day)
        read.append(add_up(inputs, panel, kwh))
        ahead.append(add_up(inputs, panel, kwh, is_forecast))
    history, forecast = (
        only(group_days(inputs, t, since)[0], inputs.groups) for t in (read, ahead)
    )
    return history, forecast


def backtest_flexibility(
    inputs: ForecastInputs, design: FlexibilityDesign, first: date, refit_days: int
) -> FlexibilityBacktest:
    """From `first` to the last day that `inputs` has read."""
    (history, ahead), last, settings = (
        histories(inputs, first),
        inputs.last_reading_day,
        inputs.settings,
    )
    days, read = (between(each, first, last) for each in (ahead, history))
    forecast_kwh, read_kwh = np.full((2, *days.baseline_kwh.shape, len(LEVELS)), np.nan)
    is_event, bids = np.zeros(days.baseline_kwh.shape, bool), []
    with progress_bar("back-test", len(days_between(first, last))) as advance:
        for block, as_read in backtest_design(
            design,
            history,
            ahead,
            first,
            last,
            lag_days=settings.reading_lag_days,
            history_days=settings.history_days,
            refit_days=refit_days,
        ):
            at = slice(days.index(block.days.first_day), days.index(block.days.days[-1]) + 1)
            forecast_kwh[:, at] = block.forecast.quantiles_kwh()
            read_kwh[:, at] = as_read.forecast.quantiles_kwh()
            is_event[:, at] = mask_of(as_read.steps.query("overlap > 0"), as_read.days)
            bids.append(past_bids(as_read))
            advance(len(block.days.days))
    if not bids:
        why = shortfall(history) or "Choose days that come after more events."
        raise BadInputError(f"No day from {first} to {last} can be forecast. {why}")
    scored = Evaluation({}, days.first_day, read_kwh, read.actual_kwh, is_event)
    return FlexibilityBacktest(days, forecast_kwh, scored, pd.concat(bids))


def backtest_to_file(
    workspace: Workspace,
    design: FlexibilityDesign,
    first: date,
    last: date,
    out: Path,
    refit_days: int,
) -> pd.DataFrame:
    """Write the forecasts to `out`, log an MLflow run, and return the scores."""
    inputs = inputs_with_actuals(workspace, first, last)
    with output_file(out) as draft:
        walked = backtest_flexibility(inputs, design, first, refit_days)
        walked.rows().to_parquet(draft, index=False)
    scores, name = walked.scores(), f"{design.name}, {first} to {last}"
    params = {"design": design.name, "from": first, "to": last, "refit_days": refit_days}
    registry, is_simulated = Registry(workspace), inputs.marts.version.is_simulated
    with registry.experiment_run("backtest-flexibility", name, params, run_tags(inputs)):
        registry.log_scores(scores.iloc[:1][SCORES].mean().to_dict())
        registry.log_figure(
            plots.held_out_events(is_simulated, name, walked.days.groups, walked.scored), "fan.png"
        )
        registry.log_figure(plots.calibration(is_simulated, name, walked.scored), "calibration.png")
    report(inputs, "flexibility", design.name, refit_days, out, weather_notes(inputs, first, last))
    return scores
