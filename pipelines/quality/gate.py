"""Decide whether the data is fit to forecast from, with the workspace's checkpoints."""

from dataclasses import dataclass
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd

from features.calendar import DAY
from features.membership import PLACES
from features.meter_faults import LOOKBACK_DAYS
from pipelines.ingest.scale import WrongScale
from pipelines.inputs import ForecastInputs
from pipelines.quality.checks import CheckResult, run_checks
from pipelines.quality.data_docs.history import daily_run_name, move_to_store, run_url
from pipelines.quality.meters import meter_health, suspensions
from pipelines.quality.suites import FILES
from storage.errors import BadInputError
from storage.export import first_few
from storage.runs import Run, detail, log_progress
from storage.workspace import Workspace

# Fewer homes than this can all be away, or all be cooking, on the same day.
HOMES_TO_JUDGE_LEVEL = 10


@dataclass(frozen=True)
class GateResult:
    """The outcome of each check on the data to `last_day`, the suspended meters, and notes."""

    last_day: date
    outcomes: list[CheckResult]
    suspended: pd.DataFrame
    notes: list[str]

    @property
    def failures(self) -> list[str]:
        """A sentence for each check that stops the run."""
        return [f"This did not hold for {each}" for each in self.outcomes if each.stops_run]

    def summary(self) -> str:
        passed, count = sum(each.is_met for each in self.outcomes), len(self.outcomes)
        share = f"{passed} of {count}" if passed < count else count
        return f"{share} checks passed; meters suspended: {len(self.suspended)}"

    def raise_if_bad(self) -> None:
        """Raise BadInputError if any critical check failed."""
        if causes := "".join(f"\n  {failure}" for failure in self.failures):
            raise BadInputError(
                f"The data failed its quality checks, so nothing new is published. The last day "
                f"that it needs is {self.last_day}.{causes}\n"
                "Load the missing or corrected rows (see `flexcast show quarantine`), set "
                "enrolled_to for homes that have left, or choose another --date."
            )


def check(run: Run) -> None:
    """Record the run's checks and suspended meters, and stop it if the batch is bad."""
    name = daily_run_name(run.id, run.day)
    verdict = run_gate(run.workspace, ForecastInputs.for_run(run), name)
    run.save("suspended", verdict.suspended[["unit_id", "reason"]])
    kept = ("table", "check", "is_met", "severity")  # what was found may name homes
    run.save_json(
        "checks", [{key: getattr(each, key) for key in kept} for each in verdict.outcomes]
    )
    run.report("quality", verdict.summary(), verdict.notes)
    detail.info("Data Docs: %s", run_url(run.workspace, name))
    for outcome in verdict.outcomes:
        detail.info("%-7s %s", outcome.status, outcome)
    verdict.raise_if_bad()


def record_wrong_scale(
    workspace: Workspace, files: list[WrongScale], run_id: str | None = None
) -> None:
    """Show refused files as a failed check in Data Docs. With none, do nothing."""
    if not files:
        return
    name = f"{run_id or format(datetime.now(UTC), '%Y%m%dT%H%M%S')}-load"
    faults = [f"{file.path.name}: {file.cause}: {file.evidence}" for file in files]
    try:
        run_checks(workspace, {FILES: pd.DataFrame({"fault": faults})}, name)
        move_to_store(workspace)
    except BadInputError as error:  # a damaged project must not hide the refusal itself
        log_progress("quality", "Data Docs were not updated", [str(error)])
    else:
        detail.info("Data Docs: %s", run_url(workspace, name))


def run_gate(workspace: Workspace, inputs: ForecastInputs, name: str | None = None) -> GateResult:
    """Return the gate's verdict on the data as it was known at the forecast origin.

    It is recorded in Data Docs only if it has a `name`.
    """
    events = inputs.events(inputs.day - inputs.settings.history_days * DAY)
    is_member = inputs.members(inputs.units, events)
    health = meter_health(inputs)
    suspended = suspensions(inputs, health)
    frames = {"units": inputs.units, "events": events}
    if inputs.marts.shards:
        last_day, is_few = inputs.last_reading_day, health["homes"].sum() < HOMES_TO_JUDGE_LEVEL
        frames["readings"] = health.assign(level_ratio=np.nan) if is_few else health
    else:
        last_day, frames["runs"] = inputs.last_device_day, _age_of_runs(inputs)
    outcomes, notes = run_checks(workspace, frames, name)
    move_to_store(workspace)
    notes += [
        f"This did not hold for {each} It does not stop the run."
        for each in outcomes
        if not each.is_met and not each.stops_run
    ]
    if len(suspended):
        names = first_few(suspended["unit_id"])
        advice = "`flexcast show suspended` says why."
        notes.append(f"Suspended and left out of totals: {names}. {advice}")
    places = pd.unique(inputs.units[list(PLACES)].to_numpy().ravel())
    is_empty = is_member.sum(axis=1) == 0
    nowhere = events["location"].notna() & ~events["location"].isin(places) & is_empty
    if nowhere.any():
        names = first_few(events["event_id"][nowhere])
        notes.append(f"No unit is in the location of events {names}.")
    return GateResult(last_day, outcomes, suspended, notes)


def _age_of_runs(inputs: ForecastInputs) -> pd.DataFrame:
    """Return one row, with the days since a device cycle ended, up to the days looked through."""
    days = inputs.settings.quality.max_runs_age_days + LOOKBACK_DAYS
    last_day = inputs.last_device_day
    ends = inputs.cycles(last_day - days * DAY)["end"]
    age = (last_day - inputs.calendar.day_of(ends.max())).days if len(ends) else days
    return pd.DataFrame({"age_days": [age]})
