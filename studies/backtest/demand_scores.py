"""A back-test's errors, split so that a poorly served group of homes or hours shows."""

from collections import Counter
from datetime import date

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from features.arrays import Floats, Texts
from features.calendar import MAX_PERIODS, days_between
from pipelines.charts import BLUE, name_pane, new_chart
from pipelines.inputs import ForecastInputs
from studies.backtest.common import BAND_HOURS, BAND_STARTS, SEASONS, seasons_of
from training.demand.scores import ErrorSums, error_sums

SCORES = ["home_rmse_pct", "home_mae_pct", "total_mae_pct", "bias_pct"]
ALL = "all", "all"
SPLITS = ("gsp_group", "segment", "role")
MAX_CHART_PARTS = 30


class ErrorBreakdown:
    """Error sums over shards, in all and by each of `SPLITS`.

    Substations and devices behind a meter count under `role` alone. Their load is in the homes'
    readings already, so any other total would hold it twice.
    """

    def __init__(self, inputs: ForecastInputs, first: date) -> None:
        self.inputs, self.days = inputs, days_between(first, inputs.last_reading_day)
        no_units = np.empty((0, len(self.days), MAX_PERIODS))
        self._zero = error_sums(no_units, no_units)
        self._sums = {ALL: self._zero}
        self._units: Counter[tuple[str, str]] = Counter()

    @property
    def overall(self) -> ErrorSums:
        return self._sums[ALL]

    def add(self, unit_ids: Texts, forecast_kwh: Floats, actual_kwh: Floats) -> None:
        """Add one shard's forecasts and readings, which are unit x day x period."""
        units = self.inputs.units.loc[list(unit_ids)].reset_index(drop=True)
        roles = ["substation", "behind_meter", "control"]
        units = units.assign(
            role=np.select([units[f"is_{role}"] for role in roles], roles, "enrolled"),
            segment=units["segment"].fillna("unassigned"),
        )
        is_scored = np.asarray(np.isfinite(actual_kwh).any(axis=(1, 2)))
        for (group, segment, role), members in units.groupby(list(SPLITS)):
            rows, parts = members.index.to_numpy(), [("role", str(role))]
            if role in ("enrolled", "control"):
                parts += [ALL, ("gsp_group", str(group)), ("segment", str(segment))]
            sums = error_sums(forecast_kwh[rows], actual_kwh[rows])
            for part in parts:
                self._sums[part] = self._sums.get(part, self._zero) + sums
                self._units[part] += int(is_scored[rows].sum())

    def scores(self) -> pd.DataFrame:
        """Return a row for each part, with errors in percent of that part's own mean use."""
        parts = {ALL: self.overall}
        for start in np.unique(BAND_STARTS):
            hours = 24 - self.inputs.settings.origin_hour + start
            label = f"{hours}-{hours + BAND_HOURS} h"
            parts["horizon", label] = self.overall.only(start == BAND_STARTS)
        for season in SEASONS:
            parts["season", season] = self.overall.only(seasons_of(self.days)[:, None] == season)
        for split in SPLITS:
            parts |= {part: self._sums[part] for part in sorted(self._sums) if part[0] == split}
        rows = [
            (*part, self._units.get(part), int(sums.cells.sum()), *map(sums.scores().get, SCORES))
            for part, sums in parts.items()
            if part == ALL or sums.cells.any()
        ]
        table = pd.DataFrame(rows, columns=["by", "part", "units", "half_hours", *SCORES])
        return table.astype({"units": "Int64"})


def error_chart(inputs: ForecastInputs, name: str, scores: pd.DataFrame) -> Figure:
    """Return a bar chart of the largest parts' rows of `ErrorBreakdown.scores`."""
    largest = scores.nlargest(MAX_CHART_PARTS, "half_hours").sort_index()
    figure, panes = new_chart(
        f"Errors in percent of each part's mean use: {name}",
        is_simulated=inputs.marts.version.is_simulated,
        columns=3,
        height=0.6 + 0.22 * len(largest),
    )
    titles = {
        "home_rmse_pct": "RMSE of single units",
        "total_mae_pct": "MAE of their total, which grows in small groups",
        "bias_pct": "Bias",
    }
    for pane, (score, title) in zip(panes, titles.items(), strict=True):
        pane.barh(-np.arange(len(largest)), largest[score], color=BLUE)
        pane.set_yticks([])
        name_pane(pane, title)
    labels = (largest["by"] + ": " + largest["part"].str[:30]).replace("all: all", "all")
    panes[0].set_yticks(-np.arange(len(largest)), labels, parse_math=False)
    return figure
