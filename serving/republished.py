"""Which of a day's publications is given to a key without the `metered` scope.

Two forecasts of one day that differ by a home would give that home's forecast.
"""

import pandas as pd

from pipelines.forecast.demand import CELL
from serving.places import PlaceTotals
from serving.publication import Publication, ServedPublication
from storage.runs import RunFiles
from storage.serving.publications import ServingDatabase
from storage.serving.released import release_run
from storage.serving.schema import PUBLISHED


def safe_to_compare(serving: ServingDatabase, served: ServedPublication) -> ServedPublication:
    """The day's latest publication, or an earlier one if the two differ by too few homes."""
    run, workspace = served.publication, serving.workspace

    def choose() -> Publication:
        record = release_run(
            serving, run.record, lambda other: _tells(run.files, RunFiles(workspace, other))
        )
        if record is run.record:
            return run
        files = RunFiles(workspace, record["run_id"])
        tables = {
            name: (files.load(name) if files.has(name) else pd.DataFrame()).reindex(
                columns=PUBLISHED[name].columns.keys()[1:]
            )
            for name in run.tables
        }
        return Publication(workspace, record, tables)

    chosen = run.remembered("safe to compare", choose)
    if chosen is run:
        return served
    reason = served.stale_reason
    return ServedPublication(chosen, reason if reason in ("failed", "overdue") else "withheld")


def _tells(run: RunFiles, other: RunFiles) -> bool:
    """Whether some total that is shown has gained or lost fewer than `min_group_size` homes."""
    if not (run.has("forecast_units") and other.has("forecast_units")):
        return False
    now, then = (each.load("places").set_index(CELL)["forecast_homes"] for each in (run, other))
    both = run.load("forecast_units").merge(other.load("forecast_units")[["unit_id", *CELL]])
    # Counted from the totals, since an erased home has left the lists but not the totals.
    kept = both.assign(homes=both["homes"].clip(lower=1)).groupby(CELL)["homes"].sum()
    cells = pd.DataFrame({"now": now, "then": then, "kept": kept}).fillna(0).reset_index()
    least = run.workspace.settings.min_group_size
    totals = PlaceTotals.of(cells, cells[["now", "then"]].max(axis=1).to_numpy(float), least)
    changed = totals.members @ (cells["now"] + cells["then"] - 2 * cells["kept"]).to_numpy()
    return bool((totals.names["is_shown"] & (changed > 0) & (changed < least)).any())
