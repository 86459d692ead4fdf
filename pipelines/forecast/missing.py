"""The note that goes with a total that lacks some homes."""

from collections.abc import Sequence

import pandas as pd

PLACE_LEVELS = ("portfolio", "gsp_group", "zone", "gsp")  # a name that several have means the first
MAX_NAMED = 14  # every GSP Group


def missing_homes_note_for(
    cells: pd.DataFrame,
    locations: Sequence[str] = (),
    by: str = "gsp_group",
    withheld: Sequence[str] = (),
) -> list[str]:
    """Return the note for `locations`, or else the portfolio, from the rows of `places`.

    Unless there is one location, it names the places of level `by` that lack the most homes. It
    never names one that is `withheld`.
    """
    cells = cells.assign(portfolio="portfolio")
    is_selected = pd.Series(not locations, cells.index)
    for name in locations:
        matches = (cells[level] == name for level in PLACE_LEVELS)
        is_selected |= next((match for match in matches if match.any()), False)
    counts = cells[is_selected].groupby(by)["missing_homes"].sum().astype(int)
    named = counts[counts > 0].drop(["portfolio", *withheld], errors="ignore").nlargest(MAX_NAMED)
    where = ", ".join(f"{homes:,} in {place}" for place, homes in named.sort_index().items())
    return missing_homes_note(int(counts.sum()), "" if len(locations) == 1 else where)


def missing_homes_note(homes: int | None, where: str = "") -> list[str]:
    """Return the note for that many homes, as a list that is empty if there are none."""
    if not homes:
        return []
    whose = "1 home whose meter is" if homes == 1 else f"{homes:,} homes whose meters are"
    return [f"Totals lack {whose} suspended or short of readings{where and f' ({where})'}."]
