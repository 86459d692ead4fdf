"""The portfolio's units as a list in which to find one."""

import duckdb
import pandas as pd

from storage.marts import Marts
from storage.workspace import Workspace

COLUMNS = ["unit_id", "customer_id", "asset_class", "gsp_group", "is_control"]
SCORES = ["unit_id", "window", "flexiscore", "rank", "observed_days", "reason"]
NEAREST = """
select unit_id from ids
order by contains(lower(unit_id), $id) desc, damerau_levenshtein(lower(unit_id), $id), unit_id
limit 5
"""


def home_rows(workspace: Workspace, scores: pd.DataFrame | None) -> pd.DataFrame:
    """Return a row for each unit in order of id, with its `scores` in one window if given."""
    units = pd.read_parquet(Marts.open(workspace).paths("units"), columns=COLUMNS)
    units = units.sort_values("unit_id", ignore_index=True)
    return units if scores is None else units.merge(scores[SCORES], "left", "unit_id")


def nearest_homes(rows: pd.DataFrame, typed: str) -> pd.DataFrame:
    """Return the five rows whose ids are most like one that was typed, the nearest first."""
    with duckdb.connect() as engine:
        engine.register("ids", rows[["unit_id"]])
        return engine.execute(NEAREST, {"id": typed.strip().lower()}).df().merge(rows)
