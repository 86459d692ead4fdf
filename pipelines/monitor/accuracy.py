"""Score what was published against the readings that have come in since."""

import math
from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.calendar import DAY, MAX_PERIODS
from features.membership import is_supply_point
from features.panel import Panel
from features.threads import thread_map
from pipelines.inputs import ForecastInputs
from pipelines.monitor.subgroups import scored_day, sum_subgroups
from storage.baselines import load_baselines
from storage.runs import Run, RunFiles
from storage.serving.publications import ServingDatabase
from training.demand.scores import ErrorSums, error_sums

COLUMNS = ["date", "scored_run_id", "total_mae_pct", "bias_pct", "coverage_pct"]


def score_publications(run: Run, since: date) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """Return `COLUMNS` and the `scored_day` of each published day from `since` with readings."""
    inputs = ForecastInputs.for_run(run)
    published = {
        day: RunFiles(run.workspace, run_id)
        for day, run_id in ServingDatabase(run.workspace).published().items()
        if since <= day <= inputs.last_reading_day
    }

    def score_shard(shard: int) -> dict[date, tuple[ErrorSums, pd.DataFrame, pd.DataFrame]]:
        panel = inputs.panel(shard, min(published))
        panel_units = inputs.units.loc[list(panel.unit_ids)]
        return {
            day: _errors(*baselines, panel, panel_units, day)
            for day, files in published.items()
            if (baselines := load_baselines(files.folder, shard))
        }

    shards, rows, days = thread_map(score_shard, run.marts.shards if published else []), [], []
    for day, files in published.items():
        if parts := [shard[day] for shard in shards if day in shard]:
            errors, residuals_kwh, subgroups = zip(*parts, strict=True)
            days.append(scored_day(files, day, subgroups))
            scores = sum(errors[1:], errors[0]).scores()
            coverage_pct = _coverage_pct(files, residuals_kwh)
            rows.append((day, files.id, scores["total_mae_pct"], scores["bias_pct"], coverage_pct))
    return pd.DataFrame(rows, columns=COLUMNS), days


def missed_days_note(published: Iterable[date], day: date) -> list[str]:
    """Return a note of the days between the last publication and `day`, if there are any."""
    first = max((each for each in published if each < day), default=day) + DAY
    if first >= day:
        return []
    days = str(first) if first == day - DAY else f"{first} to {day - DAY}"
    return [f"No forecast was published for {days}."]


def _errors(
    units: pd.DataFrame, baseline_kwh: Floats, panel: Panel, panel_units: pd.DataFrame, day: date
) -> tuple[ErrorSums, pd.DataFrame, pd.DataFrame]:
    """Return supply points' errors, the residuals in kWh as group x period, and subgroups' sums.

    `units` are those of the baselines, and `panel_units` those of the panel.
    """
    row = pd.Index(panel.unit_ids).get_indexer(pd.Index(units["unit_id"]))
    is_read = row >= 0
    units, baseline_kwh, row = units[is_read], baseline_kwh[is_read], row[is_read]
    actual_kwh = panel.kwh[row, panel.index(day)]
    # On its event days a home is meant to leave its baseline.
    is_scored = ~panel.is_event_day[row, panel.index(day)]
    subgroups = sum_subgroups(
        panel_units.iloc[row[is_scored]], baseline_kwh[is_scored], actual_kwh[is_scored]
    )
    is_scored &= is_supply_point(panel_units)[row]
    errors = error_sums(baseline_kwh[is_scored, None], actual_kwh[is_scored, None])
    residual_kwh = pd.DataFrame(actual_kwh - baseline_kwh, index=units["gsp_group"])
    by_group = residual_kwh[units["is_counted"].to_numpy()].groupby(level=0).sum(min_count=1)
    return errors, by_group, subgroups


def _coverage_pct(files: RunFiles, residuals_kwh: Sequence[pd.DataFrame]) -> float:
    """Return the share of half hours inside the 5-95% band. An unread home is at its baseline."""
    if not files.has("band"):
        return math.nan
    band, by_group = files.load("band"), pd.concat(residuals_kwh).groupby(level=0).sum(min_count=1)
    by_row = by_group.reindex(index=band["gsp_group"], columns=range(MAX_PERIODS)).to_numpy()
    actual_kwh = band["baseline_kwh"] + by_row[np.arange(len(band)), band["slot"]]
    is_inside = actual_kwh.between(band["low_kwh"], band["high_kwh"])
    return float(100 * is_inside[actual_kwh.notna()].mean())
