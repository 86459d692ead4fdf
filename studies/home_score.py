"""One home's load, model and spikes, as data and as a chart."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from features.flexiscore.parameters import ClockWindow, FlexiScoreParameters
from features.flexiscore.scoring import analyse_spikes
from pipelines.inputs.window import HistoryWindow
from pipelines.weekly.flexiscore.portfolio import ranked, score_units, supply_points
from storage.errors import BadInputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DAYS_PER_PANE, MAX_PANES = 14, 8


@dataclass(frozen=True)
class HomeDetail:
    """One home's row of the ranking, without a rank, and the steps behind it.

    `steps` has `local_time` (the wall clock, 24 hours to every day), `kwh`, `is_filled`,
    `model_kwh`, `spike_kwh` (0 where there is none) and `is_in_window`.
    """

    score: pd.DataFrame
    steps: pd.DataFrame


def home_detail(
    history: HistoryWindow, unit_id: str, method: FlexiScoreParameters, window: ClockWindow
) -> HomeDetail:
    """Return one home's score, with its load, routine and spikes in each step."""
    units = supply_points(history)
    if unit_id not in units.index:
        raise BadInputError(f"There is no home {unit_id!r}. `flexcast score` lists them all.")
    home = units.loc[[unit_id]]
    score = ranked(score_units(history, home, method, [window])).drop(columns="rank")
    analysis = analyse_spikes(history.metered_kwh(home.index), method)
    kwh, step = analysis.kwh.ravel(), f"{method.step_minutes}min"
    steps = {
        "local_time": pd.date_range(history.first, periods=len(kwh), freq=step),
        "kwh": kwh,
        "is_filled": ~analysis.is_metered.ravel() & np.isfinite(kwh),
        "model_kwh": analysis.model_kwh.ravel(),
        "spike_kwh": analysis.spike_kwh.ravel(),
        "is_in_window": np.tile(window.steps(method.step_minutes), len(history.days)),
    }
    return HomeDetail(score, pd.DataFrame(steps))


def draw_home(history: HistoryWindow, method: FlexiScoreParameters, detail: HomeDetail) -> "Figure":
    """Return a chart of the home's load, routine and spikes, a fortnight or more to a pane."""
    from pipelines.charts import BLUE, GREY, INK, ORANGE, new_chart

    score, steps = detail.score.iloc[0], detail.steps
    window = "" if score["window"] == str(ClockWindow()) else f" in {score['window']}"
    verdict = (
        f"FlexiScore {score['flexiscore']:.2f}{window}, with spikes on {score['spiky_days']} of "
        f"{score['observed_days']} days"
        if pd.isna(score["reason"])
        else f"no score ({score['reason']})"
    )
    pane_days = DAYS_PER_PANE * -(-len(history.days) // (DAYS_PER_PANE * MAX_PANES))
    parts = steps.set_index("local_time").groupby(pd.Grouper(freq=f"{pane_days}D"))
    figure, panes = new_chart(
        f"{score['unit_id']}: {verdict}; {history}",
        is_simulated=history.marts.version.is_simulated,
        rows=len(parts),
        height=1.9,
    )
    for pane, (_, part) in zip(panes, parts, strict=True):
        start = part.index[0]
        is_filled, spikes = part["is_filled"], part[(part["spike_kwh"] > 0) & part["is_in_window"]]
        pane.plot(part["kwh"].mask(is_filled), color=INK, linewidth=0.7, label="Load")
        pane.plot(part["kwh"][is_filled], ".", color=GREY, markersize=3, label="Filled")
        pane.plot(part["model_kwh"], color=BLUE, linewidth=1.1, label="Model")
        pane.plot(spikes["kwh"], "o", color=ORANGE, markersize=4.5, label="Spike")
        pane.sharey(panes[0])
        pane.set_xlim(start, start + pd.Timedelta(days=pane_days))
        ticks = pd.date_range(start, periods=7, freq=f"{pane_days // 7}D")
        pane.set_xticks(ticks, ticks.strftime("%a %d %b"), ha="left")
    figure.supylabel(f"kWh in {method.step_minutes} minutes", fontsize=10)
    legend = panes[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=4, frameon=False)
    return figure
