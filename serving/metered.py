"""What a key is shown of the figures that are measured from readings.

Two such figures that differ by one home, or by one correction, give that home's use. So a key
without the `metered` scope has a single figure for any half hour of any home: its group's total in
the history, as first released. Of any other measured table it has only the columns named here.
Two forecasts of one day can differ by one home too, so it may be kept on the earlier one.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pipelines.forecast.demand import CELL
from serving.pages import ResponseRows
from serving.places import PlaceTotals
from serving.publication import Publication
from storage.runs import RunFiles
from storage.serving.keys import Key
from storage.serving.publications import ServingDatabase
from storage.serving.schema import PUBLISHED

# Names, terms and counts. A column that is added to a table is withheld until it is listed.
OPEN_COLUMNS = {
    "settlements": "event_id level gsp_group start end direction method version settled_at status "
    "units homes provisional_units units_without_baseline units_missing_data held_units product",
    "intraday": "gsp_group asset_class ts live_homes as_of",
    "subgroups": "by part days",
    "models": "model number design day chosen_for",
    "accuracy": "run_id date scored_run_id",
    "offer_accuracy": "date fleet offers stated_pct",
    "drift": "signal unit has_drifted",
    "flexiscores": "gsp_group window homes scored_homes first_day last_day",
    "substation_headroom": "substation_id customers source rating_kw first_day last_day",
    "substation_features": "substation_id feature source first_day last_day",
}


def open_columns(
    key: Key, table: str, rows: ResponseRows, also: Sequence[str] = ()
) -> ResponseRows:
    """Return the rows with only the columns that the key may read, and those named in `also`."""
    hidden = [name for name in rows.frame if name not in [*OPEN_COLUMNS[table].split(), *also]]
    if key.sees_metered or not hidden:
        return rows
    note = "Figures that are measured from readings need a key with the scope `metered`."
    return replace(rows, frame=rows.frame.drop(columns=hidden), notes=[*rows.notes, note])


def as_first_released(
    serving: ServingDatabase, days: pd.DataFrame
) -> tuple[pd.DataFrame, list[str]]:
    """Return rows of `shared_days` with each past day as first released, and notes that say so.

    A day is released when it is first asked for, so that it has all the readings there are by then.
    """
    min_homes, is_past = serving.workspace.settings.min_group_size, days["metered_kwh"].notna()
    days = _blurred(days, serving.runs().query("job == 'daily'")["date"])
    large_enough = days[is_past & (days["metered_homes"] >= min_homes)]
    past = serving.release_days(large_enough, days["date"][is_past]).astype(days.dtypes)
    past = past[past["metered_homes"] >= min_homes]  # the setting may have risen since
    notes = [
        "Each past day is as it was first released, without later readings or corrections. If it "
        "had a forecast of its own, its baseline is blurred by about one home's use."
    ]
    wanted = pd.MultiIndex.from_frame(days[is_past][["gsp_group", "date"]])
    if withheld := len(wanted.difference(pd.MultiIndex.from_frame(past[["gsp_group", "date"]]))):
        notes.append(
            f"Days of a group that are withheld, as fewer than {min_homes} of its homes were known "
            f"to be metered throughout: {withheld:,}."
        )
    past = past[past["gsp_group"].isin(days["gsp_group"].unique())]
    return pd.concat([past, days[~is_past]]).sort_values(["gsp_group", "ts"]), notes


def _blurred(days: pd.DataFrame, forecast_days: pd.Series) -> pd.DataFrame:
    """Move each baseline at random, by up to one home for the day and another for the half hour.

    Otherwise a past day's baseline, less the forecast that was published for that day, would be
    the forecast of the homes that had no readings.
    """
    # The readings are the seed: the reader lacks it, and asking again gives nothing to average.
    rng = np.random.default_rng(int(pd.util.hash_pandas_object(days).sum()) % 2**64)
    day = days.groupby(["gsp_group", "date"]).ngroup().to_numpy()
    shift_homes = rng.uniform(-1, 1, len(days))[day] + rng.uniform(-1, 1, len(days))
    has_forecast = days["date"].isin(forecast_days) & (days["date"] < days["date"].max())
    factor = 1 + has_forecast * shift_homes / days["homes"]
    return days.assign(baseline_kwh=days["baseline_kwh"] * factor)


def safe_publication(serving: ServingDatabase, latest: Publication) -> Publication:
    """Return the day's latest publication, or an earlier one if they differ by too few homes."""
    record = serving.release_run(latest.record, partial(_discloses, latest.files))
    if record is latest.record:
        return latest
    # A superseded run has left the database, but its folder is kept.
    files, tables = RunFiles(serving.workspace, record["run_id"]), {}
    for name in latest.tables:
        rows = files.load(name) if files.has(name) else pd.DataFrame()
        tables[name] = rows.reindex(columns=PUBLISHED[name].columns.keys()[1:])
    return Publication(serving.workspace, record, tables)


def _discloses(run: RunFiles, other_id: str) -> bool:
    """Return whether a total that is shown has gained or lost fewer than `min_group_size` homes."""
    other = RunFiles(run.workspace, other_id)
    if not (run.has("forecast_units") and other.has("forecast_units")):
        return False
    now, then = (each.load("places").set_index(CELL)["forecast_homes"] for each in (run, other))
    both = run.load("forecast_units").merge(other.load("forecast_units")[["unit_id", *CELL]])
    # Counted from the totals, since an erased home has left the lists but not the totals.
    kept = both.assign(homes=both["homes"].clip(lower=1)).groupby(CELL)["homes"].sum()
    cells = pd.DataFrame({"now": now, "then": then, "kept": kept}).fillna(0).reset_index()
    min_homes = run.workspace.settings.min_group_size
    places = PlaceTotals(cells, cells[["now", "then"]].max(axis=1), min_homes)
    changed = places.members @ (cells["now"] + cells["then"] - 2 * cells["kept"]).to_numpy()
    return bool((places.totals["is_shown"] & (changed > 0) & (changed < min_homes)).any())
