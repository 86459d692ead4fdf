"""Payments in doubt: held until the doubt goes, or a person releases or refuses them."""

import numpy as np
import pandas as pd

from features.arrays import Bools

HELD, REFUSED, RELEASED = "held", "refused", "released"
MISSING_DATA = "missing_data"


def decided(units: pd.DataFrame, decisions: pd.DataFrame, is_final: bool) -> pd.DataFrame:
    """Measured units as they stand, with what each `earned` and the `note` of its decision.

    A decision answers one `reason`, so a payment that comes into another doubt is held again.
    Once the event `is_final`, nothing waits for readings.
    """
    key = ["unit_id", "reason"]
    said = decisions.drop_duplicates(key, keep="last")[[*key, "decision", "note"]]
    rows = units.merge(said, "left", key) if len(said) else units.assign(decision=None, note=None)
    is_out = rows["reason"].notna() & (rows["decision"] != RELEASED)
    status = rows["status"].replace("provisional", MISSING_DATA) if is_final else rows["status"]
    is_refused = rows["decision"] == REFUSED
    return rows.drop(columns="decision").assign(
        earned=rows["payment"],
        payment=rows["payment"].mask(is_out).mask(is_refused, 0),
        status=status.mask(is_out, HELD).mask(is_refused, REFUSED),
        net_kwh=rows["net_kwh"].mask(is_out),
        floored_kwh=rows["floored_kwh"].mask(is_out),
        delivery=rows["delivery"].mask(is_out),
        note=rows["note"].astype("str"),
    )


def is_claimed(units: pd.DataFrame) -> Bools:
    """Of decided units: its delivery counts in totals."""
    return np.asarray((units["status"] != HELD) & (units["status"] != REFUSED))
