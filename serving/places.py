"""Totals by place, less those that would give away a few homes."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from fastapi import Query

from features.arrays import Bools, Floats
from features.disclosure import releasable
from pipelines.forecast.missing import LEVELS, missing_in
from pipelines.forecast.what_if import PORTFOLIO
from serving.errors import ApiError, ErrorDetail
from serving.publication import Publication
from storage.serving.keys import Key

Level = Literal["gsp_group", "gsp", "zone", "portfolio"]
By = Annotated[Level, Query(description="The places to list, if no location is named.")]
Location = Annotated[
    str | None, Query(max_length=200, description="A GSP Group, GSP or zone, or `portfolio`.")
]
OTHER = "other"


@dataclass(frozen=True)
class PlaceTotals:
    """Every total that any route offers, decided together so that none undoes another."""

    cells: pd.DataFrame
    names: pd.DataFrame  # `level`, `place`, `asset_class` (None for all), `is_shown`
    members: Bools  # total x cell

    @classmethod
    def of(cls, cells: pd.DataFrame, homes: Floats, least: int) -> "PlaceTotals":
        cells = cells.assign(**{PORTFOLIO: PORTFOLIO}).reset_index(drop=True)
        names, members = [], []
        for split in ([], ["asset_class"]):
            for level in LEVELS:
                for rows in cells.groupby([level, *split]).indices.values():
                    kind = cells["asset_class"].iloc[rows[0]] if split else None
                    names.append((level, cells[level].iloc[rows[0]], kind))
                    members.append(np.isin(np.arange(len(cells)), rows))
        is_member = np.array(members, bool).reshape(len(names), len(cells))
        table = pd.DataFrame(names, columns=["level", "place", "asset_class"])
        return cls(cells, table.assign(is_shown=releasable(is_member, homes, least)), is_member)

    def choose(self, by: Level, location: str | None) -> pd.DataFrame:
        """The rows of `names` for the whole of each place that is asked for."""
        whole = self.names[self.names["asset_class"].isna()]
        if not location:
            return whole[whole["level"] == by]
        if (found := whole[whole["place"] == location]).empty:
            some = ", ".join(whole["place"].unique()[:30])
            message = f"Nothing is published for a place called {location!r}."
            raise ApiError(
                404, ErrorDetail(code="not_found", message=message, field="location", allowed=some)
            )
        return found[:1]

    def places(self, by: Level, location: str | None) -> tuple[list[str], list[str]]:
        """Those that may be shown, and those that are withheld."""
        chosen = self.choose(by, location)
        return chosen["place"][chosen["is_shown"]].tolist(), chosen["place"][
            ~chosen["is_shown"]
        ].tolist()

    def rows(self, by: Level, location: str | None) -> tuple[pd.DataFrame, Bools, list[str]]:
        """Rows by place and asset class, the cells of each, and what is withheld.

        What is withheld joins an `other` row, so that rows still add up to their total.
        """
        chosen, split = self.choose(by, location), self.names.dropna(subset="asset_class")
        labels, members = [], []
        withheld = chosen["place"][~chosen["is_shown"]].tolist()
        for whole in chosen[chosen["is_shown"]].itertuples():
            parts = split[(split["level"] == whole.level) & (split["place"] == whole.place)]
            for part in parts[parts["is_shown"]].itertuples():
                labels.append((whole.place, part.asset_class))
                members.append(self.members[part.Index])
            if len(hidden := parts[~parts["is_shown"]]):
                withheld += [f"{whole.place}/{kind}" for kind in hidden["asset_class"]]
                labels.append((whole.place, OTHER))
                members.append(self.members[hidden.index].any(axis=0))
        if not location and not chosen["is_shown"].all() and self.names["is_shown"].iloc[0]:
            labels.append((OTHER, OTHER))
            members.append(self.members[chosen.index[~chosen["is_shown"]]].any(axis=0))
        rows = pd.DataFrame(labels, columns=["location", "asset_class"])
        is_member = np.array(members, bool).reshape(len(rows), len(self.cells))
        return with_group(self, rows), is_member, withheld


def with_group(totals: PlaceTotals, rows: pd.DataFrame) -> pd.DataFrame:
    """Put `gsp_group` first: that of each `location`, if it lies in just one."""
    group_of = {OTHER: OTHER}
    for level in LEVELS[:0:-1]:
        groups = totals.cells.groupby(level)["gsp_group"]
        group_of |= groups.first()[groups.nunique() == 1].to_dict()
    others = [name for name in rows if name != "location"]
    return rows.assign(gsp_group=rows["location"].map(group_of))[["gsp_group", *others, "location"]]


def least_homes(run: Publication, key: Key) -> int:
    return 0 if "homes" in key.scopes else run.workspace.settings.min_group_size


def demand_totals(run: Publication, key: Key) -> PlaceTotals:
    least, cells = least_homes(run, key), run.tables["places"]

    def make() -> PlaceTotals:
        read = cells[cells["kwh"].notna()]
        return PlaceTotals.of(read, read["forecast_homes"].to_numpy(float), least)

    return run.remembered(("demand totals", least), make)


def missing_notes(run: Publication, key: Key, by: Level, location: str | None) -> list[str]:
    """How many homes the forecasts of these places lack."""

    def make() -> list[str]:
        # The counts are the assets', so a place is named only if those show it.
        withheld = asset_totals(run, key).places(by, None)[1]
        return missing_in(run.tables["places"], [location] if location else [], by, withheld)

    return run.remembered(("missing", by, location, "homes" in key.scopes), make)


def asset_totals(run: Publication, key: Key) -> PlaceTotals:
    least, cells = least_homes(run, key), run.tables["places"]
    return run.remembered(
        ("asset totals", least),
        lambda: PlaceTotals.of(cells, cells[["units", "homes"]].max(axis=1).to_numpy(float), least),
    )
