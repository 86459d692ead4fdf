"""The chart of a what-if study: the saving against time flexibility and flexible demand."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from pipelines.charts import BLUE, GREY, INK, ORANGE, name_pane, new_chart
from studies.value.study import ValueStudy

DIRECTION_TITLES = {"forward": "Later", "backward": "Earlier", "both": "Either way"}
PARTS = {
    "saving_per_day": ("total", INK),
    "direct_per_day": ("direct", BLUE),
    "side_effect_per_day": ("side effects", ORANGE),
}


def savings_chart(study: ValueStudy, *, is_simulated: bool) -> Figure:
    """Return a chart of the savings by time flexibility, and by amount at the longest time."""
    rows, is_spot = study.rows, study.objective == "spot"
    by_direction = rows.groupby("direction", sort=False)
    saved = "Spot cost saved" if is_spot else "Regulation cost saved, at most,"
    figure, panes = new_chart(
        f"{saved} by shifting demand (objective: {study.objective})",
        is_simulated=is_simulated,
        rows=2,
        columns=len(by_direction),
    )
    top, bottom = panes[: len(by_direction)], panes[len(by_direction) :]
    for (direction, part), by_time, by_amount in zip(by_direction, top, bottom, strict=True):
        by_size, longest = part.groupby("amount_mw"), part[part["hours"] == part["hours"].max()]
        colours = colormaps["viridis"](np.linspace(0.9, 0, len(by_size)))
        for (mw, line), colour in zip(by_size, colours, strict=True):
            by_time.plot(line.hours, line.saving_per_day, ".-", color=colour, label=f"{mw:g} MW")
        for column, (label, colour) in PARTS.items():
            if column in rows:
                by_amount.plot(longest.amount_mw, longest[column], ".-", color=colour, label=label)
        name_pane(by_time, title := DIRECTION_TITLES[str(direction)])
        name_pane(by_amount, f"{title}, by up to {part['hours'].max():g} hours")
        by_time.set_xlabel("Time flexibility, hours")
        by_amount.set_xlabel("Flexible demand, MW")
    for row in (top, bottom):
        row[0].set_ylabel("Saving a day")
        row[0].legend(frameon=False, fontsize=8, ncols=2)
        for pane in row:
            pane.sharey(row[0])
            pane.margins(x=0.03)
            pane.axhline(0, color=GREY, linewidth=0.8)
            pane.yaxis.set_major_formatter("{x:,.10g}")
    return figure
