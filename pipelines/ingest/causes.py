"""Why a row is quarantined, and what to do about it."""

from enum import Enum, unique

import pyarrow as pa

# `cause` names a QuarantineCause. `reason` describes the one row, and `summary` leaves out its
# values, so that rows can be counted by it.
FAULT_FIELDS = dict.fromkeys(("cause", "summary", "reason"), pa.string())


@unique
class QuarantineCause(Enum):
    """A kind of fault. Its name is stored with the quarantined row, and its value is the advice."""

    UNUSABLE = "Correct the rows at their source, and load them again."
    MISSING = "Ask the sender for the missing values, and load them."
    CONFLICT = "Neither value was kept. Load the right one in a file of its own."
    OFF_GRID = (
        "Usually a stray message between two readings, and then nothing is lost. If the same "
        "units have gaps, have the times exported as interval starts."
    )
    TOO_SPARSE = (
        "Load the readings in between. If the meter's step has changed, say so in a step_minutes "
        "column."
    )
    ABOVE_CEILING = (
        "Usually a meter's error code: ask for the true readings. If the use is real, raise the "
        "unit's power_kw in units, then load the file with --again."
    )

    def fault(self, summary: str, reason: str | None = None) -> tuple[str, str, str]:
        """Return the values of FAULT_FIELDS for a row with this cause."""
        return self.name, summary, reason or summary


def fault_array(faults: list[tuple[str, str, str] | None]) -> pa.StructArray:
    """Return faults as an Arrow array, which is null for a sound row."""
    return pa.array(faults, pa.struct(FAULT_FIELDS))
