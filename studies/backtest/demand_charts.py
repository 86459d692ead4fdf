"""Pictures of a demand back-test."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from pipelines.charts import BLUE, INK, name_pane, new_chart
from studies.backtest.demand_scores import ErrorBreakdown

DAYS_SHOWN = 7
PARTS_SHOWN = 30


def totals_over_time(name: str, breakdown: ErrorBreakdown) -> Figure:
    inputs, sums = breakdown.inputs, breakdown.overall
    figure, (daily, lately) = new_chart(
        f"Day-ahead baselines: {name}",
        is_simulated=inputs.marts.version.is_simulated,
        rows=2,
        height=2.4,
    )
    # Means, because the number of units that can be scored changes from day to day.
    cells = np.where(sums.cells > 0, sums.cells, np.nan)
    day_cells = np.where(sums.cells.any(axis=1), sums.cells.sum(axis=1), np.nan)
    shown = np.flatnonzero(sums.cells.any(axis=1))[-DAYS_SHOWN:]
    for label, kwh, colour in (
        ("metered", sums.actual_kwh, INK),
        ("baseline", sums.forecast_kwh, BLUE),
    ):
        style: dict[str, Any] = {"color": colour, "linewidth": 1}
        daily.plot(np.array(breakdown.days), kwh.sum(axis=1) / day_cells, label=label, **style)
        for day in shown:
            starts = inputs.calendar.period_starts(breakdown.days[day]).tz_localize(None)
            lately.plot(starts, (kwh[day] / cells[day])[: len(starts)], **style)
    for pane, title in ((daily, "Each day's mean"), (lately, "The last scored days, in UTC")):
        name_pane(pane, title)
        pane.set_ylabel("kWh per unit and half hour")
        pane.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    daily.legend(frameon=False, ncols=2)
    return figure


def errors_by_part(name: str, breakdown: ErrorBreakdown, scores: pd.DataFrame) -> Figure:
    shown = scores.nlargest(PARTS_SHOWN, "half_hours").sort_index()
    figure, panes = new_chart(
        f"Errors in percent of each part's mean use: {name}",
        is_simulated=breakdown.inputs.marts.version.is_simulated,
        columns=3,
        height=0.6 + 0.22 * len(shown),
    )
    titles = {
        "home_rmse_pct": "RMSE of single units",
        "total_mae_pct": "MAE of their total, which grows in small groups",
        "bias_pct": "Bias",
    }
    for pane, (score, title) in zip(panes, titles.items(), strict=True):
        pane.barh(-np.arange(len(shown)), shown[score], color=BLUE)
        pane.set_yticks([])
        name_pane(pane, title)
    labels = (shown["by"] + ": " + shown["part"].str[:30]).replace("all: all", "all")
    panes[0].set_yticks(-np.arange(len(shown)), labels, parse_math=False)
    return figure
