"""Look for drift since the design in force was chosen."""

import math
from dataclasses import dataclass, replace
from datetime import date

import pandas as pd

from features.calendar import DAY
from pipelines.inputs import ForecastInputs
from pipelines.monitor.accuracy import missed_days_note, score_publications
from pipelines.monitor.load import daily_use
from pipelines.monitor.series import log_to_mlflow
from pipelines.monitor.subgroups import report_subgroups
from pipelines.notify import notify
from pipelines.train.models import DesignChoice, keep_demand_design, tolerate_mlflow_outage
from storage.registry import ModelVersion
from storage.runs import Run
from storage.serving.publications import ServingDatabase
from storage.settings import Settings
from training.drift import HISTORY_DAYS, DailyUse, cusum_chart

# Extra history, so that the CUSUM chart at a selection this long ago can be reproduced.
REPLAY_DAYS = 14
# The columns of the `drift` table.
COLUMNS = ["signal", "value", "unit", "least", "most", "has_drifted"]


@dataclass(frozen=True)
class DriftSignal:
    """A measure and its limits. A NaN value raises no alarm."""

    metric: str  # its name in MLflow
    signal: str
    value: float
    unit: str
    least: float = -math.inf
    most: float = math.inf
    detail: str = ""

    @property
    def has_drifted(self) -> bool:
        return self.value < self.least or self.value > self.most

    @property
    def metrics(self) -> dict[str, float]:
        """The value and its limits by their names in MLflow, or nothing if it was not measured."""
        named = {"": self.value, "_lower_limit": self.least, "_upper_limit": self.most}
        if math.isnan(self.value):
            return {}
        return {f"drift/{self.metric}{suffix}": value for suffix, value in named.items()}

    def __str__(self) -> str:
        limit, unit = (self.least if self.value < self.least else self.most), self.unit
        passed = f"{self.signal} is {self.value:.1f}{unit}, past its limit of {limit:.1f}{unit}"
        return f"{passed} ({self.detail})" if self.detail else passed


def monitor(run: Run, *, reselect: bool = False) -> bool:
    """Save `accuracy`, `subgroups` and `drift`, and return whether the models must be chosen again.

    If they must, one sentence that says why is saved as `cause`.
    """
    if not run.marts.shards:
        run.report("monitor", "skipped: there are no readings")
        return False
    inputs = ForecastInputs.for_run(run)
    limits, last = inputs.settings.drift, inputs.last_reading_day
    accuracy, scored = score_publications(run, last - (limits.window_days - 1) * DAY)
    run.save("accuracy", accuracy)
    metrics = report_subgroups(run, scored)

    in_force, is_reached = None, False
    with tolerate_mlflow_outage(run, "monitor"):
        in_force, is_reached = keep_demand_design(run), True
    if not is_reached:
        return False
    signals = []
    if in_force:
        if (choice := DesignChoice.of(run)) and choice.why:
            # A manual promotion did not use the newest readings, so they may still raise an alarm.
            in_force = replace(in_force, chosen_for=min(in_force.chosen_for, run.day - DAY))
        use = daily_use(inputs, last - (HISTORY_DAYS + REPLAY_DAYS) * DAY)
        signals = drift_signals(inputs.settings, run.day, in_force, accuracy, use)
        rows = [[getattr(signal, name) for name in COLUMNS] for signal in signals]
        table = pd.DataFrame(rows, columns=COLUMNS)
        run.save("drift", table.replace([-math.inf, math.inf], math.nan))

    drifted = [signal for signal in signals if signal.has_drifted]
    notes, cause = [f"Drift: {signal}." for signal in drifted], None
    if drifted:
        outcome = "drift reopens the choice of models"
        cause = f"Drift: {'; '.join(map(str, drifted))}."
    elif reselect:
        outcome, cause = "choosing the models, as asked", "A selection was asked for."
    elif in_force is None:
        outcome = "choosing the models, as none is in force for this day"
        cause = "No champion is in force for this day."
    elif all(math.isnan(signal.value) for signal in signals):
        outcome = "too few days since the last choice to judge drift"
    else:
        outcome = "no drift"
    line = f"earlier publications scored: {len(accuracy)}; {outcome}"
    missed = missed_days_note(ServingDatabase(run.workspace).published(), run.day)
    run.report("monitor", line, [*notes, *missed])
    metrics |= {name: value for signal in signals for name, value in signal.metrics.items()}
    log_to_mlflow(run, accuracy, metrics)
    if drifted:
        notify(run.workspace, "drift", " ".join(notes), run_id=run.id, date=run.day)
    if cause:
        run.save_json("cause", cause)
    return cause is not None


def drift_signals(
    settings: Settings, day: date, in_force: ModelVersion, accuracy: pd.DataFrame, use: DailyUse
) -> list[DriftSignal]:
    """Return the signals at a delivery day's origin, from the days since the last selection."""
    limits, lag = settings.drift, settings.reading_lag_days * DAY
    last = day - lag
    first = last - (limits.window_days - 1) * DAY
    scored = accuracy[accuracy["date"].between(max(first, in_force.chosen_for), last)]

    def mean(column: str) -> float:
        days = scored[column].dropna()
        return float(days.mean()) if len(days) >= limits.min_days else math.nan

    max_error_pct = limits.max_error_ratio * (in_force.held_out_mae_pct or math.inf)
    error_pct, coverage_pct = mean("total_mae_pct"), mean("coverage_pct")
    return [
        DriftSignal("total_mae_pct", "the error of totals", error_pct, "%", most=max_error_pct),
        DriftSignal(
            "coverage_pct", "the band's coverage", coverage_pct, "%", limits.min_coverage_pct
        ),
        _load_signal(use, first, last, in_force.chosen_for - lag, limits.max_load_cusum),
    ]


def _load_signal(use: DailyUse, first: date, last: date, seen: date, limit: float) -> DriftSignal:
    """Return the latest alarm from `first` to `last`, or else the latest point of the chart.

    The last model selection used the days up to `seen`.
    """
    points = [p for p in cusum_chart(use, last, limit) if p.day >= first and p.day > seen]
    # The chart is recomputed daily, so a shift that caused that selection may raise a second alarm.
    if any(point.since <= seen for point in points):
        earlier_alarms = [p.day for p in cusum_chart(use, seen, limit) if abs(p.cusum) > limit]
        points = [p for p in points if p.since > max(earlier_alarms, default=date.min)]
    # The chart restarts after an alarm, which a day without a run would otherwise lose.
    alarms = [point for point in points if abs(point.cusum) > limit]
    signal = DriftSignal("load_cusum", "the change in load", math.nan, " sd", -limit, limit)
    if not points:
        return signal
    point = (alarms or points)[-1]
    detail = f"use has been {point.change_pct:+.0f}% from its expected level since {point.since}"
    return replace(signal, value=point.cusum, detail=detail)
