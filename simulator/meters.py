"""What the meters report: the true demand, with the faults of a real feed."""

import numpy as np
import pandas as pd
import pyarrow as pa

from features.arrays import Bools, Floats
from simulator.timeline import RandomStreams, Timeline

# The probability of each fault, for each reading.
SHORT_GAP, DUPLICATE, OFF_GRID, ERROR_CODE = 5e-4, 3e-4, 1e-4, 5e-5
# The probability, for each home and day, that one to three days go missing.
LONG_GAP = 2e-3
ERROR_CODE_KWH = 16777.215  # a 24-bit register of Wh, with every bit set
ON_TIME, OFF_GRID_BY = np.timedelta64(0, "s"), np.timedelta64(7 * 60 + 13, "s")
DEAD_DAYS = 10


def readings_table(
    kwh: Floats, is_enrolled: Bools, homes: pd.DataFrame, timeline: Timeline, rng: RandomStreams
) -> pa.Table:
    """Return readings to the last day by home and time, then duplicates and off-grid rows."""
    periods = timeline.through(0)
    kwh = kwh[:periods].astype(np.float64)
    is_sent = is_enrolled[:periods] & ~_outages(homes, timeline, rng)[timeline.day_number[:periods]]

    hourly = np.flatnonzero(homes["is_hourly"])
    kwh[:-1:2, hourly] += kwh[1::2, hourly]  # each pair of half hours is sent as one
    is_sent[1::2, hourly] = False

    draw = rng("faults").random(kwh.shape, np.float32)
    gap, duplicate, off_grid, error = np.cumsum([SHORT_GAP, DUPLICATE, OFF_GRID, ERROR_CODE])
    is_sent &= draw >= gap
    is_sent[1:] &= draw[:-1] >= gap / 2  # half of the short gaps take the next reading too
    kwh[(off_grid <= draw) & (draw < error)] = ERROR_CODE_KWH

    unit_ids = pa.array(homes["unit_id"], pa.string())
    ts = timeline.ts.tz_localize(None).to_numpy()

    def rows(is_wanted: Bools, late: np.timedelta64) -> pa.Table:
        home, position = np.nonzero(is_wanted.T)
        ids = pa.DictionaryArray.from_arrays(home.astype(np.int32), unit_ids)
        starts = pa.array(ts[position] + late, pa.timestamp("us", "UTC"))
        # Adding zero turns -0.0 into 0.0.
        return pa.table({"unit_id": ids, "ts": starts, "kwh": kwh[position, home].round(3) + 0.0})

    duplicates = rows(is_sent & (gap <= draw) & (draw < duplicate), ON_TIME)
    strays = rows(is_sent & (duplicate <= draw) & (draw < off_grid), OFF_GRID_BY)
    return pa.concat_tables([rows(is_sent, ON_TIME), duplicates, strays])


def _outages(homes: pd.DataFrame, timeline: Timeline, rng: RandomStreams) -> Bools:
    """Return whether a meter sends nothing all day, as day x home."""
    draw = rng("outages").random((timeline.metered_days, len(homes)))
    is_out = draw < LONG_GAP
    is_out[1:] |= draw[:-1] < LONG_GAP * 2 / 3
    is_out[2:] |= draw[:-2] < LONG_GAP / 3
    is_out[-DEAD_DAYS:, homes["is_dying"].to_numpy()] = True
    return is_out
