"""List and search the portfolio's units."""

from typing import cast

import duckdb
import numpy as np
import pandas as pd
import pyarrow.dataset as ds

from storage.marts import Marts
from storage.workspace import Workspace

COLUMNS = ["unit_id", "customer_id", "asset_class", "gsp_group", "is_control"]
SCORES = ["unit_id", "window", "flexiscore", "rank", "observed_days", "reason"]
NEAREST = """
select unit_id from (select *, lower(unit_id) as unit, lower(customer_id) as customer from ids)
order by
    contains(unit, $id) or contains(customer, $id) desc,
    least(levenshtein(unit, $id), levenshtein(customer, $id)),
    unit_id
limit 5
"""


def home_rows(workspace: Workspace, scores: pd.DataFrame | None) -> pd.DataFrame:
    """Return a row for each unit by id, or by rank if one window's `scores` are given."""
    table = ds.dataset(Marts.open(workspace).paths("units")).to_table(COLUMNS).sort_by("unit_id")
    units = cast(pd.DataFrame, table.to_pandas())
    if scores is None:
        return units
    return units.merge(scores[SCORES], "left", "unit_id").sort_values("rank", kind="stable")


def score_spread(rows: pd.DataFrame) -> list[int]:
    """Return how many homes have a FlexiScore in each twentieth of the range from 0 to 1."""
    return list(np.histogram(rows["flexiscore"].dropna(), np.arange(21) / 20)[0].tolist())


def nearest_homes(rows: pd.DataFrame, typed: str) -> pd.DataFrame:
    """Return the five rows whose unit or customer is most like an id that was typed, in order."""
    with duckdb.connect() as engine:
        engine.register("ids", rows[["unit_id", "customer_id"]])
        return engine.execute(NEAREST, {"id": typed.strip().lower()}).df().merge(rows)
