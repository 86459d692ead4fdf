"""Pictures of held-out forecasts, for MLflow."""

from datetime import date

import numpy as np
from matplotlib.figure import Figure

from features.calendar import DAY, MAX_PERIODS
from pipelines.charts import BLUE, GREY, INK, ORANGE, name_pane, new_chart
from storage.runs import Run
from training.demand.scores import ErrorSums
from training.flexibility.evaluation import Evaluation
from training.flexibility.quantiles import LEVELS, MEDIAN

DAYS_SHOWN = 14
EVENTS_SHOWN = 6


def held_out_totals(run: Run, design: str, first: date, errors: ErrorSums) -> Figure:
    figure, (pane,) = new_chart(
        f"{design}: day-ahead baseline of homes with no event, on held-out days",
        is_simulated=run.marts.version.is_simulated,
    )
    shown = range(len(errors.cells))[-DAYS_SHOWN:]
    starts = [run.workspace.calendar.period_starts(first + day * DAY) for day in shown]
    times = np.concatenate([day.tz_localize(None) for day in starts])
    for label, kwh, colour in (
        ("metered", errors.actual_total_kwh, INK),
        ("baseline", errors.forecast_total_kwh, BLUE),
    ):
        series = np.concatenate([kwh[day, : len(s)] for day, s in zip(shown, starts, strict=True)])
        pane.plot(times, series, color=colour, linewidth=1, label=label)
    pane.set(xlabel="UTC", ylabel="kWh per half hour")
    pane.legend(frameon=False, ncols=2)
    return figure


def held_out_events(
    is_simulated: bool, design: str, groups: list[str], held_out: Evaluation
) -> Figure:
    figure, panes = new_chart(
        f"{design}: the latest held-out event days, with the 5-95% band and the event shaded",
        is_simulated=is_simulated,
        rows=2,
        columns=EVENTS_SHOWN // 2,
        height=2.6,
    )
    is_shown = (held_out.is_event & np.isfinite(held_out.actual_kwh)).any(axis=2)
    latest = np.argwhere(is_shown.T)[-EVENTS_SHOWN:]
    hours = np.arange(MAX_PERIODS) / 2
    for pane, (day, group) in zip(panes, latest, strict=False):
        quantiles = held_out.quantiles_kwh[group, day]
        pane.fill_between(hours, quantiles[:, 0], quantiles[:, -1], color=BLUE, alpha=0.2, lw=0)
        pane.plot(hours, quantiles[:, MEDIAN], color=BLUE, label="median")
        pane.plot(hours, held_out.actual_kwh[group, day], color=INK, linewidth=1, label="metered")
        for hour in hours[held_out.is_event[group, day]]:
            pane.axvspan(hour - 0.25, hour + 0.25, color=ORANGE, alpha=0.15, lw=0)
        name_pane(pane, f"{groups[group]}, {held_out.first_day + int(day) * DAY}")
        pane.set(xlabel="hours from midnight", ylabel="kWh per half hour")
    for pane in panes[len(latest) :]:
        pane.set_visible(False)
    panes[0].legend(frameon=False)
    return figure


def calibration(is_simulated: bool, design: str, held_out: Evaluation) -> Figure:
    figure, (pane,) = new_chart(
        f"{design}: how often demand fell below each quantile, on held-out days",
        is_simulated=is_simulated,
        height=4.5,
    )
    is_scored = np.isfinite(held_out.actual_kwh)
    pane.plot([0, 1], [0, 1], color=GREY, linestyle=":", label="perfect")
    for label, cells, colour in (
        ("all day", is_scored, BLUE),
        ("in events", is_scored & held_out.is_event, ORANGE),
    ):
        is_below = held_out.actual_kwh[cells][:, None] <= held_out.quantiles_kwh[cells]
        pane.plot(LEVELS, is_below.mean(axis=0), "o-", color=colour, label=label)
    pane.set(xlabel="quantile", ylabel="share of half hours below it", aspect="equal")
    pane.legend(frameon=False)
    return figure
