"""A published forecast, split into its drivers.

The run stored the drivers of its totals. One home's drivers are worked out on request by the run's
model, and are given only if they still add up to the published forecast.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats
from features.calendar import DAY
from pipelines.forecast.demand import CELL, FALLBACK, registered_fit
from pipelines.forecast.drivers import load_drivers
from pipelines.forecast.what_if import PORTFOLIO, WhatIf
from pipelines.inputs import ForecastInputs
from pipelines.train.fit import HISTORY_DAYS
from pipelines.train.models import DEMAND, pinned
from storage.baselines import load_baselines
from storage.errors import BadInputError
from storage.marts import Marts
from storage.registry import registry_faults
from storage.runs import Run, RunFiles
from training.demand.bl01 import Bl01Fit
from training.demand.drivers import DRIVERS, split_forecast
from training.demand.model import DemandFit

COLUMNS = [f"{name}_kwh" for name in DRIVERS]
TOLERANCE_KWH = 0.001  # for each unit and half hour
MEDIAN = np.array([0.5])
MIN_SAMPLED = 100  # units, unless they are all that the place has
FAILED = "Some drivers are blank, since the run could not split them. See its log."
ESTIMATED = "The drivers are estimated from a sample of the meters. Their sum is exact."
UNSUPPORTED = (
    f"A place's drivers are blank if fewer than {MIN_SAMPLED} of its meters are in the sample from "
    "which they are estimated. Choose a larger place."
)
CHANGED = (
    "The drivers are blank. The data or flexcast has changed since this forecast was published, "
    "and its model no longer gives the same figure."
)


@dataclass(frozen=True)
class PublishedDrivers:
    """The drivers of the forecasts that a daily run published for `day`."""

    run: RunFiles
    day: date

    def for_unit(self, unit_id: str) -> tuple[pd.DataFrame, list[str]]:
        """Return a row for each half hour of one unit's forecast, and notes."""
        shard = self._inputs.units["shard"].get(unit_id, np.nan)
        if pd.notna(shard) and (stored := load_baselines(self.run.folder, int(shard))):
            units, kwh = stored
            if (is_it := ((units["unit_id"] == unit_id) & units["has_baseline"]).to_numpy()).any():
                parts = self._split(int(shard), units[is_it], kwh[is_it])
                rows = self._rows({"unit_id": [unit_id]}, parts, kwh[is_it])
                return rows, [CHANGED] * bool(np.isnan(parts).any())
        raise BadInputError(f"No forecast was published for a unit {unit_id!r} on {self.day}.")

    def for_places(
        self, cells: pd.DataFrame, places: Mapping[str, Bools], scenario: str | None = None
    ) -> tuple[pd.DataFrame, list[str]]:
        """Return a row for each place and half hour, and notes.

        `cells` are the published rows of `places` that have a forecast, and `places` says which of
        them each place holds. The event is the published `scenario`, or else the day's plan.
        """
        is_in = np.reshape(list(places.values()), (len(places), len(cells)))
        parts, notes = self._by_place(cells, is_in)
        kwh = np.reshape(cells["kwh"].tolist(), (len(cells), len(self._starts)))
        rows = self._rows({"location": list(places)}, parts, is_in @ kwh)
        medians = self._medians(scenario, cells["gsp_group"].nunique())
        medians = medians.reindex(pd.MultiIndex.from_frame(rows[["location", "ts"]]))
        rows["correction_kwh"] = medians["no_event"].to_numpy() - rows["baseline_kwh"]
        rows["event_kwh"] = (medians["kwh"] - medians["no_event"]).to_numpy()
        rows["median_kwh"] = medians["kwh"].to_numpy()
        if rows["median_kwh"].isna().any():
            notes.append(
                "The event's part is given only for GSP Groups and the portfolio, and only where "
                "the flexibility model has a forecast of the day's events."
            )
        return rows, notes

    @cached_property
    def _starts(self) -> pd.DatetimeIndex:
        return self.run.workspace.calendar.period_starts(self.day)

    @cached_property
    def _inputs(self) -> ForecastInputs:
        """The marts that the run read, while they are kept, and after that the latest."""
        workspace = self.run.workspace
        if not (self.run.folder / "baselines").exists():
            raise BadInputError(
                f"No home was forecast here for {self.day}, so nothing has drivers."
            )
        marts = Marts.open(workspace)
        try:
            then = Run.open(workspace, self.run.id).marts
        except BadInputError:
            then = marts
        is_readable = then.version.recipe == marts.version.recipe
        return ForecastInputs(then if is_readable else marts, workspace.settings, self.day)

    def _fit(self, shard: int, label: str) -> DemandFit:
        if label == FALLBACK or not (version := pinned(self.run, DEMAND)):
            return Bl01Fit(self.run.workspace.settings.reading_lag_days)
        return registered_fit(self.run.workspace, version, shard)

    def _split(self, shard: int, units: pd.DataFrame, kwh: Floats) -> Floats:
        """Return unit x driver x period, blank for a unit whose published `kwh` has moved."""
        periods, ids = len(self._starts), pd.Index(units["unit_id"])
        parts = np.full((len(units), len(DRIVERS), periods), np.nan)
        panel = self._inputs.panel(shard, self.day - HISTORY_DAYS * DAY)
        panel = panel.select(pd.Index(panel.unit_ids).isin(ids))
        if not len(panel.unit_ids):
            return parts
        panel, label = self._inputs.without_faulty_readings(panel), units["model_version"].iloc[0]
        faults: tuple[type[Exception], ...] = (ValueError, OSError, *registry_faults())
        try:
            fit, day = self._fit(shard, label), self.day
            found = split_forecast(fit, panel, day, fit.predict(panel, day, day)[:, 0])
        except faults as error:
            raise BadInputError(
                f"The forecast for {self.day} cannot be split, since its model {label} has been "
                f"pruned or cannot be used ({type(error).__name__})."
            ) from error
        parts[ids.get_indexer(pd.Index(panel.unit_ids))] = found[..., :periods]
        parts[~(np.abs(parts.sum(axis=1) - kwh[:, :periods]) <= TOLERANCE_KWH).all(axis=1)] = np.nan
        return parts

    def _by_place(self, cells: pd.DataFrame, is_in: Bools) -> tuple[Floats, list[str]]:
        """Return kWh as place x driver x period, with the usual pattern left at 0, and notes."""
        if not (shards := load_drivers(self.run)):
            raise BadInputError(f"The run for {self.day} kept no drivers: publish that day again.")
        by_cell = pd.concat(shards).groupby(CELL).sum(skipna=False)
        by_cell = by_cell.reindex(pd.MultiIndex.from_frame(cells[CELL]))
        sums = pd.DataFrame([by_cell[at].sum(skipna=False) for at in is_in], None, by_cell.columns)
        units, sampled = sums.pop("units").round(), sums.pop("sampled")
        parts = sums.to_numpy(float).reshape(len(sums), len(DRIVERS) - 1, len(self._starts))
        is_unsupported = (sampled < units.clip(upper=MIN_SAMPLED)).to_numpy()
        notes = {
            FAILED: np.isnan(parts).any(),
            ESTIMATED: (sampled < units)[~is_unsupported].any(),
            UNSUPPORTED: is_unsupported.any(),
        }
        parts = np.where(is_unsupported[:, None, None], np.nan, parts)
        return np.pad(parts, [(0, 0), (1, 0), (0, 0)]), [note for note in notes if notes[note]]

    def _rows(self, key: dict[str, list[str]], parts: Floats, kwh: Floats) -> pd.DataFrame:
        rows = pd.DataFrame(key).merge(pd.DataFrame({"ts": self._starts}), how="cross")
        if rows.empty:
            return rows.reindex(columns=[*rows, *COLUMNS, "baseline_kwh"])
        rows[COLUMNS] = parts.mT.reshape(len(rows), -1)
        rows["baseline_kwh"] = kwh[:, : len(self._starts)].astype(float).ravel()
        # The usual pattern takes what is left, so that the sum is exact.
        rows["usual_kwh"] += rows["baseline_kwh"] - rows[COLUMNS].sum(axis=1, skipna=False)
        return rows

    def _medians(self, scenario: str | None, group_count: int) -> pd.DataFrame:
        """Return `kwh` and `no_event` by place and time, for GSP Groups and the sum of them all."""
        published = self.run.load("flexibility") if self.run.has("flexibility") else None
        names = [] if published is None else list(published["scenario"].unique())
        if scenario and scenario not in names:
            choices = ", ".join(names) or "none"
            raise BadInputError(f"No scenario {scenario!r} is published. There are: {choices}.")
        if not self.run.has("scenarios"):
            return pd.DataFrame(columns=["kwh", "no_event"], dtype=float)
        model = WhatIf.load(self.run)
        groups = [group for group in model.groups if group in model.places_with_baseline]

        def median_kwh(events: pd.DataFrame) -> pd.Series:
            rows = model.quantiles(model.forecast_events(events), "turn_up", groups, MEDIAN)
            return rows.set_index(["gsp_group", "ts"])["kwh"]

        medians = pd.DataFrame({"no_event": median_kwh(model.planned[:0]), "kwh": np.nan})
        if self.run.has("band"):  # it has none if a planned event was refused
            medians["kwh"] = median_kwh(model.planned)
        if published is not None and scenario:
            rows = published[(published["scenario"] == scenario) & (published["quantile"] == 0.5)]
            medians.update(rows.set_index(["gsp_group", "ts"])["kwh"])
        total = medians.groupby("ts").sum(min_count=group_count)
        return pd.concat([medians, pd.concat({PORTFOLIO: total})])
