"""Our forecasts beside their peers, on real data, all measured in one run.

python -m benchmarks.accuracy DATA [--only demand|solar|flexibility|first-events|starts|drift]
    [--charts FOLDER]

DATA holds the portfolios of docs/reference/data-sets.md.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import typer
from sklearn.metrics import average_precision_score

from benchmarks import first_events, monitor, peers
from features.calendar import DAY, PERIOD_MINUTES
from pipelines.ingest.loading import ingest
from pipelines.train import plots
from pipelines.transform.build import transform
from storage.workspace import Workspace
from studies.backtest import flexibility as flexibility_test
from studies.backtest.common import inputs_with_actuals, inputs_with_cycles
from studies.backtest.demand import backtest_shards
from studies.backtest.demand_scores import SCORES
from studies.backtest.starts import SweepTrial
from training.demand.bl01 import Bl01Design
from training.demand.designs import candidates
from training.demand.scores import error_sums
from training.devices.starts.designs import DESIGNS as START_DESIGNS
from training.flexibility.designs import DESIGNS as FLEXIBILITY_DESIGNS

DEMAND_DAYS = date(2013, 3, 1), date(2014, 2, 27)
SOLAR_DAYS = date(2019, 3, 1), date(2020, 2, 27)
DEVON_DAYS = date(2019, 3, 1), date(2020, 2, 28)
FONTANA_DAYS = date(2016, 11, 1), date(2017, 7, 30)
FONTANA = 'timezone = "America/Los_Angeles"\ncountry = "US-CA"\n'
FLEXIBILITY_DAYS = date(2013, 7, 1), date(2013, 12, 31)
REFIT_DAYS = 28


def main(data: Path, only: str | None = None, charts: Path | None = None) -> None:
    """Print the tables of accuracy."""
    if only in (None, "demand", "drift"):
        with loaded(data / "london-homes") as workspace:
            if only != "drift":
                demand(workspace)
            if only != "demand":
                monitor.drift("london-homes", workspace, *DEMAND_DAYS)
                monitor.intraday(workspace, *DEMAND_DAYS)
    if only in (None, "solar", "drift"):
        with loaded(data / "devon-solar") as workspace:
            if only != "drift":
                net_load("devon-solar", workspace, *DEVON_DAYS)
            if only != "solar":
                monitor.drift("devon-solar", workspace, *SOLAR_DAYS)
    if only in (None, "solar"):
        with loaded(data / "fontana-solar", FONTANA) as workspace:
            net_load("fontana-solar", workspace, *FONTANA_DAYS, step_minutes=60)
    if only in (None, "flexibility", "drift"):
        with loaded(data / "london-trial") as workspace:
            if only != "drift":
                flexibility(workspace, charts)
            if only != "flexibility":
                monitor.drift("london-trial", workspace, *DEMAND_DAYS)
    if only in (None, "first-events"):
        with loaded(data / "london-trial") as workspace:
            after_first_events(workspace)
    if only in (None, "starts"):
        with loaded(data / "uk-appliances") as workspace:
            starts("uk-appliances", workspace)
        with loaded(data / "norway-evs", 'timezone = "Europe/Oslo"\ncountry = "NO"\n') as workspace:
            starts("norway-evs", workspace)


@contextmanager
def loaded(portfolio: Path, settings: str = "") -> Iterator[Workspace]:
    """Yield a temporary workspace that has the portfolio loaded."""
    with TemporaryDirectory() as home:
        Path(home, "flexcast.toml").write_text(settings)
        workspace = Workspace.open(Path(home), create=True)
        ingest(workspace, [portfolio]).raise_refusals()
        transform(workspace)
        yield workspace


def show(title: str, scores: dict[str, dict[str, float]] | pd.DataFrame, began: float) -> None:
    """Print a table of scores, and the seconds that it took."""
    table = scores if isinstance(scores, pd.DataFrame) else pd.DataFrame(scores).T
    print(
        f"\n{title} ({time.perf_counter() - began:.0f} s)\n{table.round(2).to_string()}", flush=True
    )


def demand(workspace: Workspace) -> None:
    """Print the errors of the demand designs and their peers, on the control homes."""
    first, last = DEMAND_DAYS
    inputs, began = inputs_with_actuals(workspace, first, last), time.perf_counter()
    designs = candidates(inputs.user_features)
    (backtest,) = backtest_shards(inputs, list(designs.values()), first, REFIT_DAYS)
    forecasts = dict(zip(designs, backtest.forecasts_kwh, strict=True))
    panel = inputs.panel(0, inputs.history_start(date.min))
    forecasts["the paper's linear model"] = peers.lag_regression(panel, first, last, REFIT_DAYS)
    forecasts["mlforecast"] = peers.mlforecast(panel, first, last, REFIT_DAYS)
    is_control = inputs.units.loc[list(panel.unit_ids), "is_control"].to_numpy(bool)[:, None, None]
    rows = pd.Index(backtest.panel.unit_ids).get_indexer(pd.Index(panel.unit_ids))
    forecasts |= {
        name: np.where(rows[:, None, None] < 0, np.nan, forecasts[name][rows]) for name in designs
    }
    is_scored = is_control & np.isfinite(list(forecasts.values())).all(axis=0)
    actual_kwh = np.where(is_scored, panel.between(first, last).kwh, np.nan)
    scores = pd.DataFrame(
        {name: error_sums(kwh, actual_kwh).scores() for name, kwh in forecasts.items()}
    ).T
    title = f"Demand of control homes, {np.isfinite(actual_kwh).sum():,} half hours"
    show(title, scores[SCORES], began)


def net_load(
    name: str, workspace: Workspace, first: date, last: date, step_minutes: int = PERIOD_MINUTES
) -> None:
    """Print the demand designs' errors for meters with solar behind them, at the meters' step."""
    inputs, began = inputs_with_actuals(workspace, first, last), time.perf_counter()
    designs = candidates(inputs.user_features)
    (backtest,) = backtest_shards(inputs, list(designs.values()), first, REFIT_DAYS)
    is_home = inputs.units.loc[list(backtest.panel.unit_ids), "parent_unit_id"].isna().to_numpy()
    actual_kwh, *forecasts_kwh = (
        kwh[is_home].reshape(is_home.sum(), -1, step_minutes // PERIOD_MINUTES).sum(axis=2)
        for kwh in (backtest.scored_kwh, *backtest.forecasts_kwh)
    )
    scores, size_kwh = {}, np.nansum(np.abs(actual_kwh))
    for design, kwh in zip(designs, forecasts_kwh, strict=True):
        errors_kwh = np.nansum(kwh - actual_kwh, axis=0)
        sums_kwh = {"total_mae_pct": np.abs(errors_kwh).sum(), "bias_pct": errors_kwh.sum()}
        scores[design] = {score: 100 * each / size_kwh for score, each in sums_kwh.items()}
    show(f"Net load of {name}", scores, began)


def flexibility(workspace: Workspace, charts: Path | None) -> None:
    """Print the scores of the flexibility designs and their peers, and bids' hit rates."""
    first, last = FLEXIBILITY_DAYS
    inputs, began, scores = inputs_with_actuals(workspace, first, last), time.perf_counter(), {}
    for name, design in FLEXIBILITY_DESIGNS.items():
        backtest = flexibility_test.backtest_groups(inputs, design, first, 7)
        scores[name] = backtest.evaluation.scores()
    history, _ = flexibility_test.group_histories(inputs, first, Bl01Design())
    for name, kwh in peers.on_bl01(history, first, last, REFIT_DAYS).items():
        scores[name] = replace(backtest.evaluation, quantiles_kwh=kwh).scores()
    show("Demand given an event", pd.DataFrame(scores).T[flexibility_test.SCORES], began)
    bids = flexibility_test.score_table(backtest).query("by == 'bid'")
    show("The default's bids", bids.dropna(axis="columns"), began)
    if charts:
        name, held_out = "The London trial", replace(backtest.evaluation, groups=["Trial homes"])
        plots.fan_chart(False, name, held_out).savefig(charts / "fan.png", dpi=90)
        plots.calibration_chart(False, name, held_out).savefig(charts / "calibration.png", dpi=70)


def after_first_events(workspace: Workspace) -> None:
    """Print the default flexibility design's scores with only a few past events."""
    first, last = FLEXIBILITY_DAYS
    inputs, began = inputs_with_actuals(workspace, first, last), time.perf_counter()
    scores: dict[tuple[str, int], dict[str, float]] = {}
    history, _ = flexibility_test.group_histories(inputs, first)
    for count in first_events.COUNTS:
        scores |= first_events.scores(
            flexibility_test.find_design(None), history, first, last, count
        )
    show(
        "By direction and past events, with bids at 90%", pd.DataFrame(scores).T.sort_index(), began
    )


def starts(name: str, workspace: Workspace) -> None:
    """Print mean average precision on each device's last fifth of days. A missing hour is 0."""
    began, truths = time.perf_counter(), {}
    runs = inputs_with_cycles(workspace, date(2099, 1, 1), date(2099, 1, 1)).cycles(
        date(1990, 1, 1)
    )
    for unit_id, hours in runs["start"].dt.floor("h").groupby(runs["unit_id"]):
        days = pd.date_range(hours.min().normalize(), hours.max().normalize())
        tested = pd.date_range(
            days[int(0.8 * len(days))], days[-1] + DAY, freq="h", inclusive="left"
        )
        started = pd.Series(tested.isin(hours), tested)
        if len(hours) >= 50 and len(days) >= 180 and started.sum() >= 5:
            truths[unit_id] = started
    first = min(each.index[0] for each in truths.values()).date()
    last = max(each.index[-1] for each in truths.values()).date() + DAY
    inputs, scores = inputs_with_cycles(workspace, first, last), {}
    for model in START_DESIGNS:
        rows = SweepTrial(model).resolved().rows(inputs, first, last, REFIT_DAYS)
        probability = rows.set_index("ts").groupby("unit_id")["probability"]
        each = [
            _start_scores(started, probability.get_group(unit_id).reindex(started.index).fillna(0))
            for unit_id, started in truths.items()
        ]
        scores[model] = (100 * pd.DataFrame(each).mean()).to_dict()
    show(f"Hourly starts of {len(truths)} devices of {name}", pd.DataFrame(scores).T, began)


def _start_scores(started: pd.Series, probability: pd.Series) -> dict[str, float]:
    """Return the average precision, and what it becomes with two kinds of hindsight."""

    def told(groups: pd.Index) -> float:
        share = probability / probability.groupby(groups).transform("sum")
        counts = started.groupby(groups).transform("sum")
        return float(average_precision_score(started, (share * counts).fillna(0)))

    days = pd.DatetimeIndex(started.index).normalize()
    return {
        "average_precision_pct": average_precision_score(started, probability),
        "told_weekly_count_pct": told(days - pd.to_timedelta(days.dayofweek, unit="D")),
        "told_daily_count_pct": told(days),
    }


if __name__ == "__main__":
    typer.run(main)
