"""Score what was published against the readings that have come in since."""

import math
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from features.calendar import MAX_PERIODS
from features.membership import is_supply_point
from features.panel import Panel
from features.threads import thread_map
from pipelines.inputs import ForecastInputs
from storage.baselines import load_baselines
from storage.runs import Run, run_folder
from storage.serving.publications import ServingDatabase
from training.demand.scores import ErrorSums, error_sums

COLUMNS = ["date", "scored_run_id", "total_mae_pct", "bias_pct", "coverage_pct"]


@dataclass
class PublicationErrors:
    """One published day, added up over shards."""

    errors: list[ErrorSums] = field(default_factory=list)
    surprises_kwh: list[pd.DataFrame] = field(default_factory=list)  # group x period

    def __add__(self, other: "PublicationErrors") -> "PublicationErrors":
        return PublicationErrors(
            self.errors + other.errors, self.surprises_kwh + other.surprises_kwh
        )

    @classmethod
    def of(cls, folder: Path, shard: int, panel: Panel, day: date) -> "PublicationErrors":
        if not (published := load_baselines(folder, shard)):
            return cls()
        units, baseline_kwh = published
        row = pd.Index(panel.unit_ids).get_indexer(units["unit_id"])
        is_read = row >= 0
        units, baseline_kwh, row = units[is_read], baseline_kwh[is_read], row[is_read]
        actual_kwh = panel.kwh[row, panel.index(day)]
        # On its event days a home is meant to leave its baseline.
        is_quiet = ~panel.is_event_day[row, panel.index(day)]
        errors = error_sums(baseline_kwh[is_quiet, None], actual_kwh[is_quiet, None])
        surprise = pd.DataFrame(actual_kwh - baseline_kwh, index=units["gsp_group"])
        counted = surprise[units["is_counted"].to_numpy()]
        return cls([errors], [counted.groupby(level=0).sum(min_count=1)])

    def coverage_pct(self, folder: Path) -> float:
        """The share of half hours inside the 5-95% band. A home with no reading is at baseline."""
        if not (folder / "band.parquet").exists():
            return math.nan
        band = pd.read_parquet(folder / "band.parquet")
        by_group = pd.concat(self.surprises_kwh).groupby(level=0).sum(min_count=1)
        surprise = by_group.reindex(index=band["gsp_group"], columns=range(MAX_PERIODS)).to_numpy()
        actual_kwh = band["baseline_kwh"] + surprise[np.arange(len(band)), band["slot"]]
        is_inside = actual_kwh.between(band["low_kwh"], band["high_kwh"])
        return float(100 * is_inside[actual_kwh.notna()].mean())


def score_publications(run: Run, since: date) -> pd.DataFrame:
    """A row for each day from `since` that was published and now has readings."""
    inputs = ForecastInputs.of(run)
    published = {
        day: run_id
        for day, run_id in ServingDatabase(run.workspace).published().items()
        if since <= day <= inputs.last_reading_day
    }

    def tally_shard(shard: int) -> dict[date, PublicationErrors]:
        panel = inputs.panel(shard, min(published))
        panel = panel.select(is_supply_point(inputs.units.loc[panel.unit_ids]))
        return {
            day: PublicationErrors.of(run_folder(run.workspace, run_id), shard, panel, day)
            for day, run_id in published.items()
        }

    shards, rows = thread_map(tally_shard, run.marts.shards if published else []), []
    for day in published:
        tally = sum((each[day] for each in shards), PublicationErrors())
        if tally.errors:
            scores = sum(tally.errors[1:], tally.errors[0]).scores()
            coverage_pct = tally.coverage_pct(run_folder(run.workspace, published[day]))
            rows.append(
                (day, published[day], scores["total_mae_pct"], scores["bias_pct"], coverage_pct)
            )
    return pd.DataFrame(rows, columns=COLUMNS)
