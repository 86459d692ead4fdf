"""How a settlement differs from its last version."""

import numpy as np
import pandas as pd

from market.settlement.delivery import ENERGIES, KWH_DECIMALS

CHANGES = {
    "net_kwh": "net_change_kwh",
    "floored_kwh": "floored_change_kwh",
    "payment": "payment_change",
    "revenue": "revenue_change",
}
REMOVED = "removed"
# Arithmetic on another machine may differ by this much. A penny or a watt-hour is far more.
NOISE = 5e-5


def is_same(rows: pd.DataFrame, last: pd.DataFrame) -> bool:
    """Return whether two tables hold the same values, row for row, to within `NOISE`."""
    if len(rows) != len(last) or list(rows) != list(last):
        return False
    for name, column in rows.items():
        ours, theirs = column.reset_index(drop=True), last[name].reset_index(drop=True)
        if ours.dtype.kind == "f":
            is_equal = np.isclose(ours, theirs.astype(float), rtol=0, atol=NOISE, equal_nan=True)
        else:
            is_equal = (ours == theirs) | (ours.isna() & theirs.isna())
        if not is_equal.all():
            return False
    return True


def with_changes(rows: pd.DataFrame, last: pd.DataFrame | None, key: list[str]) -> pd.DataFrame:
    """Return the rows with each figure's change. A row that has gone is at zero, and `removed`."""
    changes = {name: change for name, change in CHANGES.items() if name in rows}
    if last is None:
        return rows.assign(**dict.fromkeys(changes.values(), np.nan))
    now, then = rows.set_index(key), last.set_index(key)
    gone = then[~then.index.isin(now.index)]
    if len(gone):
        zeros = {
            name: 0 for name in now.columns if now[name].dtype.kind in "if" or name in ENERGIES
        }
        blanks = {name: None for name in ("delivery", "reason") if name in now}
        gone = gone.assign(**zeros, **blanks, status=REMOVED)
        now = pd.concat([now, gone]) if len(now) else gone
    before = then[list(changes)].reindex(now.index).fillna(0)
    for name, change in changes.items():
        now[change] = (now[name] - before[name]).astype(float).round(KWH_DECIMALS)
    return now.reset_index()
