"""Each unit's sufficient statistics for the regression, carried from one day's run to the next.

They are stored with a fingerprint of all that the unit's fit saw. So whatever has changed it since,
be it a correction, an event, the weather or a setting, that unit's history is summed again.
"""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from features.arrays import Bools, Ints
from features.calendar import DAY
from features.panel import Panel
from storage.files import atomic_write
from storage.fingerprints import array_hashes, fingerprint
from storage.model_files import ROOT
from storage.runs import Run, detail
from storage.seals import digest_of
from training.demand.designs import REGRESSION
from training.demand.moments import Moments, TrainingWindow

# A version number would miss an edit or a pull, and sums by other code would never wear off.
SOURCES = sorted([*ROOT.glob("features/*.py"), *ROOT.glob("training/demand/*.py")])
CODE = fingerprint(map(digest_of, SOURCES))


def carried_moments(run: Run, shard: int, window: TrainingWindow) -> Moments:
    """Return the window's moments, from the day before's where they hold, and save them."""
    ids, hashes = window.panel.unit_ids.astype(str), _day_hashes(window.panel)
    moments, is_fresh = None, np.ones(len(ids), bool)
    if (path := carried_path(run, run.day - DAY, "moments", shard)).exists():
        with np.load(path) as saved:
            if saved["recipe"] == _recipe(window, window.first - DAY):
                rows = pd.Index(saved["unit_ids"]).get_indexer(pd.Index(ids))
                is_same = (rows >= 0) & (saved["hashes"][rows] == array_hashes(hashes[:, :-1]))
                before = Moments(*(saved[name][rows].astype(float) for name in Moments._fields))
                moments, is_fresh = window.moved_on(before, saved["steps"], is_same)
    moments = moments or window.moments()
    with atomic_write(carried_path(run, run.day, "moments", shard)) as draft:
        np.savez(
            draft,
            allow_pickle=False,
            recipe=_recipe(window, window.first),
            unit_ids=ids,
            hashes=array_hashes(hashes[:, 1:]),
            steps=list(window.steps.values()),
            **{name: each.astype(np.float32) for name, each in moments._asdict().items()},
        )
    detail.info("Summed the history of %d of %d units afresh.", is_fresh.sum(), len(ids))
    return moments


def carried_path(run: Run, day: date, name: str, shard: int) -> Path:
    """Return a file that the run for `day` leaves for the next. Any erasure deletes them all."""
    return run.workspace.lake / "history" / str(day) / f"{name}-{shard:04d}.npz"


def _recipe(window: TrainingWindow, first: date) -> str:
    """Return a fingerprint of what all units' moments share, in a window that starts on `first`."""
    settings = window.lag_days, window.panel.calendar, list(window.steps), window.variables
    return fingerprint([CODE, *settings, first])


def _day_hashes(panel: Panel) -> Ints:
    """Return a hash of each unit's days, after zeros for those that a short history lacks."""
    parts: list[Ints | Bools] = [array_hashes(panel.kwh), array_hashes(panel.flags)]
    parts += [array_hashes(each)[panel.weather_row] for _, each in sorted(panel.weather.items())]
    parts += np.broadcast_arrays(panel.is_event_day, panel.is_working)
    lacking = REGRESSION.history_days + 1 - len(panel.days)
    return np.pad(array_hashes(np.stack(parts, axis=2)), ((0, 0), (lacking, 0)))
