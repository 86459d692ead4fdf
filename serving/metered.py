"""What a key is shown of the figures that are measured from readings.

Two such figures that differ by one home, or by one correction, give that home's use. So a key
without the `metered` scope has a single figure for any half hour of any home: its group's total in
the history, as first released. Of any other measured table it has only the columns named here.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from fastapi import Response

from serving.answers import ListRequest, ResponseRows
from storage.serving.keys import Key
from storage.serving.publications import ServingDatabase
from storage.serving.released import release, released
from storage.serving.schema import JOB_OF

# Names, terms and counts. A column that is added to a table is withheld until it is listed.
OPEN = {
    "settlements": "event_id level gsp_group start end direction method version settled_at status "
    "units homes provisional_units units_without_baseline units_missing_data held_units",
    "intraday": "gsp_group asset_class ts live_homes as_of",
    "models": "model number design day chosen_for",
    "accuracy": "run_id date scored_run_id",
    "offer_accuracy": "date fleet offers stated_pct",
    "drift": "signal unit has_drifted",
    "flexiscores": "gsp_group window homes scored_homes first_day last_day",
    "substation_headroom": "substation_id customers source rating_kw first_day last_day",
    "substation_features": "substation_id feature source first_day last_day",
}


def for_key(key: Key, table: str, rows: ResponseRows, also: Sequence[str] = ()) -> ResponseRows:
    """The columns that the key may read, with a note of the rest. `also` names more that it may."""
    hidden = [name for name in rows.frame if name not in [*OPEN[table].split(), *also]]
    if key.sees_metered or not hidden:
        return rows
    note = "Figures that are measured from readings need a key with the scope `metered`."
    return replace(rows, frame=rows.frame.drop(columns=hidden), notes=[*rows.notes, note])


def measured_table(asked: ListRequest, key: Key, table: str) -> Response:
    """A published table, as `for_key` gives it."""
    return asked.remembered(
        (table, key.sees_metered),
        lambda run: for_key(key, table, ResponseRows(run.tables[table])),
        JOB_OF[table],
    )


def first_released(serving: ServingDatabase, days: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Rows of `shared_days` with each past day as it was first released, and notes that say so.

    A day is released when it is first asked for, so that it has all the readings there are by then.
    """
    least, is_past = serving.workspace.settings.min_group_size, days["metered_kwh"].notna()
    days = _blurred(days, serving.runs().query("job == 'daily'")["date"])
    release(serving, days[is_past & (days["metered_homes"] >= least)])
    past = released(serving, days["date"][is_past]).astype(days.dtypes)
    past = past[past["metered_homes"] >= least]  # the setting may have risen since
    notes = [
        "Each past day is as it was first released, without later readings or corrections. If it "
        "had a forecast of its own, its baseline is blurred by about one home's use."
    ]
    wanted, found = (
        pd.MultiIndex.from_frame(rows[["gsp_group", "date"]]) for rows in (days[is_past], past)
    )
    if withheld := len(wanted.difference(found)):
        notes.append(
            f"Days of a group that are withheld, as fewer than {least} of its homes were known to "
            f"be metered throughout: {withheld:,}."
        )
    past = past[past["gsp_group"].isin(days["gsp_group"].unique())]
    return pd.concat([past, days[~is_past]]).sort_values(["gsp_group", "ts"]), notes


def _blurred(days: pd.DataFrame, forecast_days: pd.Series) -> pd.DataFrame:
    """A day's baseline less its own forecast would be the forecast of a home that had no readings.

    So it moves at random, by up to a home for the day and another for each half hour.
    """
    # The readings are the seed: the reader lacks it, and asking again gives nothing to average.
    random = np.random.default_rng(int(pd.util.hash_pandas_object(days).sum()) % 2**64)
    day = days.groupby(["gsp_group", "date"]).ngroup().to_numpy()
    homes = random.uniform(-1, 1, len(days))[day] + random.uniform(-1, 1, len(days))
    is_second = days["date"].isin(forecast_days) & (days["date"] < days["date"].max())
    return days.assign(baseline_kwh=days["baseline_kwh"] * (1 + is_second * homes / days["homes"]))
