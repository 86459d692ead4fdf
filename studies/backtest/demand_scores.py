"""A back-test's errors, split so that a poorly served group of homes or hours shows."""

from collections import Counter
from datetime import date

import numpy as np
import pandas as pd

from features.arrays import Floats, Texts
from features.calendar import MAX_PERIODS, days_between
from pipelines.inputs import ForecastInputs
from studies.backtest.common import SEASONS, seasons_of
from training.demand.scores import ErrorSums, error_sums

SCORES = ["home_rmse_pct", "home_mae_pct", "total_mae_pct", "bias_pct"]
HORIZON_HOURS = 6
ALL = "all", "all"
SPLITS = ("gsp_group", "segment", "role")


class ErrorBreakdown:
    """Adds up shards. Substations and devices behind a meter count under `role` alone.

    Their load is in the homes' readings already, so any other total would hold it twice.
    """

    def __init__(self, inputs: ForecastInputs, first: date) -> None:
        self.inputs, self.days = inputs, days_between(first, inputs.last_reading_day)
        nothing = np.empty((0, len(self.days), MAX_PERIODS))
        self._nothing = error_sums(nothing, nothing)
        self._sums = {ALL: self._nothing}
        self._units: Counter[tuple[str, str]] = Counter()

    @property
    def overall(self) -> ErrorSums:
        return self._sums[ALL]

    def add(self, unit_ids: Texts, forecast_kwh: Floats, actual_kwh: Floats) -> None:
        units = self.inputs.units.loc[unit_ids]
        roles = {
            "substation": units["is_substation"],
            "behind_meter": units["is_behind_meter"],
            "control": units["is_control"],
        }
        units = units.assign(
            role=np.select(list(roles.values()), list(roles), "enrolled"),
            segment=units["segment"].fillna("unassigned"),
        )
        is_scored = np.asarray(np.isfinite(actual_kwh).any(axis=(1, 2)))
        for (group, segment, role), rows in units.groupby(list(SPLITS)).indices.items():
            parts = [("role", role)]
            if role in ("enrolled", "control"):
                parts += [ALL, ("gsp_group", group), ("segment", segment)]
            sums = error_sums(forecast_kwh[rows], actual_kwh[rows])
            for part in parts:
                self._sums[part] = self._sums.get(part, self._nothing) + sums
                self._units[part] += int(is_scored[rows].sum())

    def scores(self) -> pd.DataFrame:
        """A row for each part. Errors are in percent of that part's own mean use."""
        parts = {ALL: self.overall}
        # The long day's last hour joins the last band.
        band = np.minimum(np.arange(MAX_PERIODS) // (2 * HORIZON_HOURS), 24 // HORIZON_HOURS - 1)
        for index in np.unique(band):
            ahead = 24 - self.inputs.settings.origin_hour + index * HORIZON_HOURS
            parts["horizon", f"{ahead}-{ahead + HORIZON_HOURS} h"] = self.overall.only(
                band == index
            )
        for season in SEASONS:
            parts["season", season] = self.overall.only(seasons_of(self.days)[:, None] == season)
        for split in SPLITS:
            parts |= {part: self._sums[part] for part in sorted(self._sums) if part[0] == split}
        rows = [
            {
                "by": part[0],
                "part": part[1],
                "units": self._units.get(part),
                "half_hours": int(sums.cells.sum()),
                **sums.scores(),
            }
            for part, sums in parts.items()
            if part == ALL or sums.cells.any()
        ]
        return pd.DataFrame(rows)[["by", "part", "units", "half_hours", *SCORES]].astype(
            {"units": "Int64"}
        )
