"""What ingest remembers about each meter: its shard, its step and its usual power."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from features.arrays import Floats, Ints
from storage.raw import METERS_SCHEMA, RawLake

CEILING_KW_PER_HOME = 70.0


class Meters:
    def __init__(self, raw: RawLake, units_per_shard: int) -> None:
        self.units_per_shard = units_per_shard
        self.known = raw.meters().to_pandas().set_index("unit_id")
        units = raw.latest("units").set_index("unit_id")
        homes = units["homes"].astype(float).fillna(units["asset_class"].map({"household": 1.0}))
        self.declared_ceiling_kw = units["power_kw"].fillna(CEILING_KW_PER_HOME * homes)

    @property
    def shards(self) -> int:
        return int(self.known["shard"].nunique())

    def enrol(self, unit_ids: Sequence[str]) -> None:
        """Give new meters a shard. Shards fill in turn, so no meter ever moves."""
        new = pd.Index(unit_ids, name="unit_id", dtype="str").difference(self.known.index)
        if new.empty:
            return
        last = int(self.known["shard"].max()) if len(self.known) else 0
        taken = min(int((self.known["shard"] == last).sum()), self.units_per_shard)
        shard = last + (taken + np.arange(len(new))) // self.units_per_shard
        new = new.sort_values()  # so that the same file always gives the same shards
        added = pd.DataFrame(
            {"shard": shard, "step_minutes": 0, "phase_minutes": 0, "usual_kw": np.nan}, index=new
        )
        self.known = pd.concat([self.known, added])

    def learn(self, column: str, rows: Ints, values: Floats | Ints) -> None:
        self.known.iloc[rows, self.known.columns.get_loc(column)] = values

    def to_arrow(self) -> pa.Table:
        return pa.Table.from_pandas(self.known.reset_index(), METERS_SCHEMA, preserve_index=False)
