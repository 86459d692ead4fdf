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
from studies.backtest.common import BAND_HOURS, BAND_STARTS
from training.demand.scores import ErrorSums, error_sums
from training.demand.subgroups import SEASONS, ScoredDays, judge, replayed_held_pct, seasons_of

SCORES = ["home_rmse_pct", "home_mae_pct", "total_mae_pct", "bias_pct"]
ALL = "all", "all"
SPLITS = ("gsp_group", "asset_class", "segment", "role")
MAX_CHART_PARTS = 30


class ErrorBreakdown:
    """Error sums over shards, in all and by each of `SPLITS`.

    Substations count under `role` alone, and devices behind a meter under `asset_class` too. Their
    load is in the homes' readings already, so any other total would hold it twice.
    """

    def __init__(self, inputs: ForecastInputs, first: date, lead_days: int = 0) -> None:
        self.lead_days = lead_days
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
        for (group, asset_class, segment, role), members in units.groupby(list(SPLITS)):
            rows, parts = members.index.to_numpy(), [("role", str(role))]
            if role != "substation":
                parts.append(("asset_class", str(asset_class)))
            if role in ("enrolled", "control"):
                parts += [ALL, ("gsp_group", str(group)), ("segment", str(segment))]
            sums = error_sums(forecast_kwh[rows], actual_kwh[rows])
            for part in parts:
                self._sums[part] = self._sums.get(part, self._zero) + sums
                self._units[part] += int(is_scored[rows].sum())

    def scores(self) -> pd.DataFrame:
        """Return a row for each part, with errors in percent of that part's own mean use.

        Coverage is of the 90% band that the part's own earlier errors would have given its total.
        """
        parts, seasons = {ALL: self.overall}, seasons_of(self.days)
        for start in np.unique(BAND_STARTS):
            hours = 24 * (1 + self.lead_days) - self.inputs.settings.origin_hour + start
            label = f"{hours}-{hours + BAND_HOURS} h"
            parts["horizon", label] = self.overall.only(start == BAND_STARTS)
        for season in SEASONS:
            parts["season", season] = self.overall.only(seasons[:, None] == season)
        for split in SPLITS:
            parts |= {part: self._sums[part] for part in sorted(self._sums) if part[0] == split}
        parts = {part: sums for part, sums in parts.items() if part == ALL or sums.cells.any()}
        rows = [
            (*part, self._units.get(part), int(sums.cells.sum()), *map(sums.scores().get, SCORES))
            for part, sums in parts.items()
        ]
        table = pd.DataFrame(rows, columns=["by", "part", "units", "half_hours", *SCORES])
        # A season uses the overall band, since that was calibrated on the season before.
        verdicts = judge(
            [
                self._scored(sums, self.overall if by == "season" else sums)
                for (by, _), sums in parts.items()
            ]
        )
        return table.astype({"units": "Int64"}).join(verdicts[["coverage_pct", "is_off"]])

    def _scored(self, sums: ErrorSums, banded: ErrorSums) -> ScoredDays:
        delay_days = self.inputs.settings.reading_lag_days + self.lead_days
        held_pct = replayed_held_pct(
            banded.forecast_kwh - banded.actual_kwh, banded.cells, delay_days
        )
        excess_kwh = (sums.forecast_kwh - sums.actual_kwh).sum(axis=1)
        held_pct[~sums.cells.any(axis=1)] = np.nan
        return ScoredDays(excess_kwh, sums.gross_kwh.sum(axis=1), held_pct)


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
