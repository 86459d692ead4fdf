"""The look that every chart shares."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

INK, BLUE, ORANGE, GREY = "#1f2933", "#1f6fb2", "#d9730d", "#9aa5b1"


def new_chart(
    title: str, *, is_simulated: bool, rows: int = 1, columns: int = 1, height: float = 3.2
) -> tuple[Figure, list[Axes]]:
    """Return a titled figure and its panes, row by row. `height` is each row's, in inches."""
    figure = Figure(figsize=(11, 0.8 + height * rows), layout="constrained")
    label = " (simulated data)" if is_simulated else ""
    figure.suptitle(title + label, x=0.01, ha="left", color=INK, weight="bold", parse_math=False)
    panes = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for pane in panes:
        pane.spines[["top", "right"]].set_visible(False)
        pane.grid(axis="y", color=GREY, alpha=0.25)
        pane.margins(x=0)
    return figure, panes


def name_pane(pane: Axes, name: str) -> None:
    """Give one pane of a chart its title."""
    # Users' names may hold dollar signs, which Matplotlib would take for formulas.
    pane.set_title(name, loc="left", fontsize=10, color=INK, parse_math=False)
