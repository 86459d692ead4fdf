"""The curves of a what-if study."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from pipelines.charts import BLUE, GREY, INK, ORANGE, name_pane, new_chart
from storage.errors import BadInputError
from storage.files import atomic_write
from studies.value.study import ValueStudy

WAYS = {"forward": "Later", "backward": "Earlier", "both": "Either way"}
PARTS = {
    "saving_per_day": ("total", INK),
    "direct_per_day": ("direct", BLUE),
    "side_effect_per_day": ("side effects", ORANGE),
}


def draw_curves(study: ValueStudy, *, is_simulated: bool) -> Figure:
    """For each direction: the saving by time flexibility, and by amount at the longest time."""
    rows, is_spot = study.rows, study.objective == "spot"
    by_direction = rows.groupby("direction", sort=False)
    saved = "Spot cost saved" if is_spot else "Regulation cost saved, at most,"
    figure, panes = new_chart(
        f"{saved} by shifting demand (objective: {study.objective})",
        is_simulated=is_simulated,
        rows=2,
        columns=len(by_direction),
    )
    timed, sized = panes[: len(by_direction)], panes[len(by_direction) :]
    for (direction, part), by_time, by_amount in zip(by_direction, timed, sized, strict=True):
        by_size, longest = part.groupby("amount_mw"), part[part["hours"] == part["hours"].max()]
        colours = colormaps["viridis"](np.linspace(0.9, 0, len(by_size)))
        for (mw, line), colour in zip(by_size, colours, strict=True):
            by_time.plot(
                "hours", "saving_per_day", ".-", data=line, color=colour, label=f"{mw:g} MW"
            )
        for column, (label, colour) in PARTS.items():
            if column in rows:
                by_amount.plot("amount_mw", column, ".-", data=longest, color=colour, label=label)
        name_pane(by_time, WAYS[direction])
        name_pane(by_amount, f"{WAYS[direction]}, by up to {part['hours'].max():g} hours")
        by_time.set_xlabel("Time flexibility, hours")
        by_amount.set_xlabel("Flexible demand, MW")
    for row in (timed, sized):
        row[0].set_ylabel("Saving a day")
        row[0].legend(frameon=False, fontsize=8, ncols=2)
        for pane in row:
            pane.sharey(row[0])
            pane.margins(x=0.03)
            pane.axhline(0, color=GREY, linewidth=0.8)
            pane.yaxis.set_major_formatter("{x:,.10g}")
    return figure


def save_curves(study: ValueStudy, path: Path, *, is_simulated: bool) -> None:
    try:
        with atomic_write(path) as draft:
            draw_curves(study, is_simulated=is_simulated).savefig(draft, dpi=110)
    except OSError as error:
        raise BadInputError(f"Cannot write {path}: {error.strerror}.") from None
