"""An explained baseline as a picture."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from features.calendar import PERIODS_PER_HOUR
from pipelines.charts import BLUE, GREY, INK, ORANGE, name_pane, new_chart
from studies.explain.explanation import Explanation

MAX_DAYS_DRAWN = 10


def explanation_chart(explanation: Explanation) -> Figure:
    """Return a chart of the baseline, the readings and the days used, and one of any terms."""
    rows, terms = explanation.half_hours, explanation.terms
    count = 2 if terms.shape[1] else 1
    figure, panes = new_chart(explanation.title, is_simulated=explanation.is_simulated, rows=count)
    pane, edges = panes[0], np.arange(len(rows) + 1)
    slots = explanation.calendar.clock_slots(explanation.day)
    used = explanation.days[explanation.days["is_used"]].drop_duplicates("date")
    which = "Days used" if len(used) <= MAX_DAYS_DRAWN else f"Latest {MAX_DAYS_DRAWN} days used"
    for number, kwh in enumerate(used["kwh"][:MAX_DAYS_DRAWN]):
        label = None if number else which
        pane.plot(edges[:-1] + 0.5, kwh[slots], color=GREY, linewidth=0.7, alpha=0.7, label=label)
    for name, colour in (("baseline", BLUE), ("metered", INK)):
        if rows[f"{name}_kwh"].notna().any():
            kwh = rows[f"{name}_kwh"].to_numpy(float)
            pane.stairs(kwh, edges, baseline=None, color=colour, lw=2, zorder=3, label=name.title())
    is_event = rows["event_id"].notna().to_numpy()
    for number, period in enumerate(np.flatnonzero(is_event).tolist()):
        label = None if number else "Event"
        pane.axvspan(period, period + 1, color=ORANGE, alpha=0.15, linewidth=0, label=label)
    ticks = np.flatnonzero(slots % (3 * PERIODS_PER_HOUR) == 0)
    pane.set_xticks(ticks, [f"{slot // PERIODS_PER_HOUR:02d}:00" for slot in slots[ticks]])
    pane.set_xlim(0, len(rows))
    name_pane(pane, "kWh in each half hour, local time")
    if pane.get_legend_handles_labels()[0]:
        pane.legend(frameon=False, ncols=4, loc="lower right", bbox_to_anchor=(1, 0.98))
    if terms.shape[1]:
        _draw_terms(panes[1], explanation)
    return figure


def _draw_terms(pane: Axes, explanation: Explanation) -> None:
    is_event = explanation.half_hours["event_id"].notna()
    terms = explanation.terms[is_event] if is_event.any() else explanation.terms
    totals = terms.sum()
    totals = totals[(totals.abs() >= 0.0005) | (totals.index == totals.index[0])]
    names = [name.removesuffix("_kwh").replace("_", " ") for name in totals.index]
    colours = np.where(totals < 0, ORANGE, BLUE)
    bars = pane.barh(names, totals, left=totals.cumsum() - totals, color=colours)
    pane.bar_label(bars, [f"{kwh:+.3f}" for kwh in totals], padding=3, fontsize=8, color=INK)
    pane.invert_yaxis()
    pane.grid(visible=False)
    pane.use_sticky_edges = False
    pane.margins(x=0.06)
    span = "in the event" if is_event.any() else "for the day"
    name_pane(pane, f"What adds up to the baseline of {terms.sum().sum():.3f} kWh {span}")
