"""Decide whether the data is fit to forecast from."""

from dataclasses import asdict, dataclass

import pandas as pd

from features.calendar import DAY
from features.membership import PLACES, clashes
from features.meter_faults import LOOKBACK_DAYS
from pipelines.inputs import ForecastInputs
from pipelines.quality import expectations
from pipelines.quality.expectations import CheckResult, Suite
from pipelines.quality.meters import meter_health, suspensions
from storage.errors import BadInputError
from storage.export import first_few
from storage.runs import Run

UNIT_COLUMNS = ["unit_id", "asset_class", "gsp_group", "homes", "shard", "is_control"]
EVENT_COLUMNS = ["event_id", "start", "end", "direction", "status", "first_date", "last_date"]


@dataclass(frozen=True)
class GateResult:
    """The outcome of each check, the suspended meters, and notes for the user."""

    outcomes: list[CheckResult]
    suspended: pd.DataFrame
    notes: list[str]

    def summary(self) -> str:
        return f"{len(self.outcomes)} checks passed; meters suspended: {len(self.suspended)}"

    def raise_if_bad(self) -> None:
        """Raise BadInputError if any check failed."""
        if causes := "".join(f"\n  {each}" for each in self.outcomes if not each.is_met):
            raise BadInputError(
                f"The data failed its quality checks, so nothing new is published:{causes}\n"
                "Load the missing or corrected rows (see `flexcast show quarantine`), set "
                "enrolled_to for homes that have left, or choose another --date."
            )


def check(run: Run) -> None:
    """Save the run's checks and suspended meters, and stop it if the batch is bad."""
    verdict = judge(ForecastInputs.for_run(run))
    run.save("suspended", verdict.suspended[["unit_id", "reason"]])
    run.save_json("checks", [asdict(outcome) for outcome in verdict.outcomes])
    verdict.raise_if_bad()
    run.report("quality", verdict.summary(), verdict.notes)


def judge(inputs: ForecastInputs) -> GateResult:
    """Return the gate's verdict on the data as it was known at the forecast origin."""
    events = inputs.events(inputs.day - inputs.settings.history_days * DAY)
    is_member = inputs.members(inputs.units, events)
    if found := clashes(inputs.units, events, is_member):
        raise BadInputError(
            f"A unit cannot be in two events at once, but {'; '.join(found[:3])}. "
            "Correct the times, cancel one, or list who took part in `participation`."
        )
    health = meter_health(inputs)
    suspended = suspensions(inputs, health)
    outcomes = expectations.validate(
        {
            "units": expectations.schema_suite(inputs.units, "unit_id", UNIT_COLUMNS),
            "events": expectations.schema_suite(events, "event_id", EVENT_COLUMNS),
            **_feed_suite(inputs, health),
        }
    )
    notes = []
    if len(suspended):
        notes.append(
            f"Suspended and left out of totals: {first_few(suspended['unit_id'])}. "
            "`flexcast show suspended` says why."
        )
    places = pd.unique(inputs.units[list(PLACES)].to_numpy().ravel())
    is_empty = is_member.sum(axis=1) == 0
    nowhere = events["location"].notna() & ~events["location"].isin(places) & is_empty
    if nowhere.any():
        notes.append(
            f"No unit is in the location of events {first_few(events['event_id'][nowhere])}."
        )
    return GateResult(outcomes, suspended, notes)


def _feed_suite(inputs: ForecastInputs, health: pd.DataFrame) -> dict[str, Suite]:
    """Return the checks on readings, or on device cycles if the portfolio has nothing else."""
    quality, last_day = inputs.settings.quality, inputs.last_reading_day
    if len(health):
        return {"readings": expectations.readings_suite(health, quality, str(last_day))}
    if inputs.marts.shards:
        failure = f"no enrolled meter has a reading in the {LOOKBACK_DAYS} days to {last_day}"
        return {"readings": expectations.freshness_suite(LOOKBACK_DAYS, 0, failure)}
    max_days, last_day = quality.max_runs_age_days, inputs.last_device_day
    ends = inputs.cycles(last_day - (max_days + LOOKBACK_DAYS) * DAY)["end"]
    age = (last_day - inputs.calendar.day_of(ends.max())).days if len(ends) else max_days + 1
    failure = f"no run ended in the {max_days} days to {last_day}"
    return {"runs": expectations.freshness_suite(age, max_days, failure)}
