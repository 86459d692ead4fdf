"""Everything that the quality report says, as plain data."""

from dataclasses import dataclass
from datetime import UTC, date, datetime

import pandas as pd

from features.calendar import DAY
from features.membership import is_enrolled
from pipelines.ingest.pull import sources
from pipelines.ingest.pull.state import PullState
from pipelines.inputs import ForecastInputs
from pipelines.inputs.latest import latest_delivery_day
from pipelines.quality.gate import run_gate
from pipelines.quality.meters import meter_health, suspensions
from storage.errors import BadInputError
from storage.marts import Marts
from storage.raw import RawLake
from storage.workspace import Workspace
from studies.quality_report.coverage import Coverage, find_coverage
from studies.quality_report.quarantine import quarantine_by_cause

DEFAULT_DAYS = 90
MAX_DAYS = 5 * 366


@dataclass(frozen=True)
class QualityReport:
    """The data as a forecast for `day` would find it. The quarantine and pulls are as of now."""

    day: date
    timezone: str
    data_version: str
    is_simulated: bool
    checks_passed: int
    failed_checks: list[str]
    coverage: Coverage
    suspended: pd.DataFrame  # unit_id, reason, action
    quarantined: pd.DataFrame  # quarantine.COLUMNS
    without_data: list[str]  # enrolled units with neither readings nor device cycles
    pulls: dict[str, PullState]

    def units(self) -> pd.DataFrame:
        """Return a row for each unit with readings due, a suspension or no data, worst first."""
        covered = self.coverage.by_unit.convert_dtypes()
        suspended = self.suspended.set_index("unit_id")["reason"]
        named = pd.Index([*suspended.index, *self.without_data])
        others = named.difference(list(covered["unit_id"]))
        units = pd.concat([pd.DataFrame({"unit_id": others}), covered], ignore_index=True)
        return units.assign(
            suspension=suspended.reindex(units["unit_id"]).to_numpy(),
            has_data=~units["unit_id"].isin(self.without_data),
        )


def quality_report(
    workspace: Workspace, day: date | None = None, first: date | None = None
) -> QualityReport:
    """Return the report for a delivery `day`, by default the latest that can be forecast.

    Coverage starts on the day `first`, by default 90 days before the readings end.
    """
    marts = Marts.open(workspace)
    inputs = ForecastInputs(marts, workspace.settings, day or _default_day(workspace, marts))
    last = inputs.last_reading_day
    first = first or last - (DEFAULT_DAYS - 1) * DAY
    if not 0 <= (last - first).days < MAX_DAYS:
        raise BadInputError(
            f"The readings for a forecast of {inputs.day} end on {last}. "
            "Choose a first day within the five years up to then."
        )
    try:
        verdict = run_gate(workspace, inputs)
        failed, suspended = verdict.failures, verdict.suspended
        passed = sum(each.is_met for each in verdict.outcomes)
    except BadInputError as error:
        passed, failed, suspended = 0, [str(error)], suspensions(inputs, meter_health(inputs))
    return QualityReport(
        day=inputs.day,
        timezone=workspace.settings.timezone,
        data_version=marts.version.data_version,
        is_simulated=marts.version.is_simulated,
        checks_passed=passed,
        failed_checks=failed,
        coverage=find_coverage(inputs, first),
        suspended=suspended,
        quarantined=quarantine_by_cause(RawLake(workspace)),
        without_data=_without_data(inputs),
        pulls={name: PullState.of(workspace, name) for name in sources(workspace.settings)},
    )


def _default_day(workspace: Workspace, marts: Marts) -> date:
    """Return the latest day to forecast, or if no day is whole, the one after the last reading."""
    try:
        return latest_delivery_day(workspace, marts)
    except BadInputError:
        loads = RawLake(workspace).loads_of("readings")
        ends = [part.last for load in loads for part in load.parts if part.last]
        last = workspace.calendar.day_of(max(ends, default=datetime.now(UTC)))
        return last + workspace.settings.reading_lag_days * DAY


def _without_data(inputs: ForecastInputs) -> list[str]:
    units = inputs.units
    is_silent = units["shard"].isna() & is_enrolled(units, [inputs.day])[:, 0]
    if is_silent.any():
        is_silent &= ~units.index.isin(inputs.marts.table("device_runs")["unit_id"].unique())
    # A home may be listed only to give its devices a place.
    is_home_of_one = units.index.isin(units.loc[~is_silent, "parent_unit_id"].dropna())
    return list(units.index[is_silent & ~is_home_of_one])
