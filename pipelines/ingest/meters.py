"""The meter catalogue: each meter's shard, reading interval and usual power."""

from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from features.arrays import Floats, Ints
from storage.raw import METERS_SCHEMA, RawLake
from storage.units import current_units

CEILING_KW_PER_HOME = 70.0
GRIDS = [name for name in METERS_SCHEMA.names if name.endswith("_minutes")]


class MeterCatalogue:
    """Every meter. It is read once for many files, since a portfolio may come in thousands."""

    def __init__(self, raw: RawLake, units_per_shard: int) -> None:
        self._raw, self.units_per_shard = raw, units_per_shard

    @cached_property
    def rows(self) -> pa.Table:
        return self._raw.meters()

    @cached_property
    def declared(self) -> pd.DataFrame:
        """The current row of each declared unit. A household with no `homes` has one."""
        units = current_units(self._raw)
        homes = units["homes"].astype(float).fillna(units["asset_class"].map({"household": 1.0}))
        return units.assign(homes=homes)

    @cached_property
    def ceilings(self) -> pa.Table:
        """Each declared unit's highest plausible power, as `unit_id` and `kw`."""
        units = self.declared
        kw = units["power_kw"].fillna(CEILING_KW_PER_HOME * units["homes"])
        return pa.table({"unit_id": units["unit_id"], "kw": kw.astype(float)})


class FileMeters:
    """The meters of one file, as the rows of `known`."""

    def __init__(self, catalogue: MeterCatalogue, unit_ids: pd.Series) -> None:
        ids = pa.array(unit_ids, pa.string())
        is_here = pc.is_in(catalogue.rows["unit_id"], ids)
        self._others = catalogue.rows.filter(pc.invert(is_here))
        seen = catalogue.rows.filter(is_here).to_pandas().set_index("unit_id")
        seen[GRIDS] = seen[GRIDS].fillna(0).astype("int32")
        # Sorted, so that the same file always gives the same shards.
        new = pd.Index(unit_ids, name="unit_id", dtype="str").difference(seen.index).sort_values()
        blank = dict.fromkeys(GRIDS, 0) | {"usual_kw": np.nan}
        added = pd.DataFrame({"shard": _next_shards(catalogue, len(new)), **blank}, index=new)
        self.known = pd.concat([seen, added]).sort_values(["shard", "unit_id"])
        self.shards = len(np.union1d(self._others["shard"].unique(), self.known["shard"].unique()))
        declared = catalogue.ceilings.filter(pc.is_in(catalogue.ceilings["unit_id"], ids))
        by_unit = declared.to_pandas().set_index("unit_id")["kw"]
        self.declared_ceiling_kw = by_unit.reindex(self.known.index).to_numpy(float)

    def learn(self, column: str, rows: Ints, values: Floats | Ints) -> None:
        """Set one column for some meters, given by their positions in `known`."""
        self.known.iloc[rows, list(self.known).index(column)] = values

    def reset(self) -> None:
        """Clear all that was learnt, except the shards."""
        self.known[GRIDS], self.known["usual_kw"] = 0, np.nan

    def merged_catalogue(self) -> pa.Table:
        """Return the whole catalogue, with these meters as they now stand."""
        own = pa.Table.from_pandas(self.known.reset_index(), METERS_SCHEMA, preserve_index=False)
        return pa.concat_tables([self._others, own]).combine_chunks()


def _next_shards(catalogue: MeterCatalogue, count: int) -> Ints:
    """Return the shards of `count` new meters. Shards fill in turn, so no meter ever moves."""
    shards, size = catalogue.rows["shard"].to_numpy(), catalogue.units_per_shard
    last = int(shards.max(initial=0))
    taken = min(int((shards == last).sum()), size)
    return np.asarray(last + (taken + np.arange(count)) // size)
