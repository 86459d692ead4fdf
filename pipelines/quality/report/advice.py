"""What to do about each kind of fault, found by the words that describe it."""

import re

FOR_QUARANTINE = {
    "above the unit's ceiling": (
        "Usually a meter's error code: ask for the true readings. If the use is real, raise the "
        "unit's power_kw in units, then load the file with --again."
    ),
    "off the meter's grid": (
        "Usually a stray message between two readings, and then nothing is lost. If the same "
        "units have gaps, have the times exported as interval starts."
    ),
    "spaced wider": (
        "Load the readings in between. If the meter's step has changed, say so in a step_minutes "
        "column."
    ),
    "another value for the same key": (
        "The file's last value was kept. If the other is right, load it in a file of its own."
    ),
    "is missing": "Ask the sender for the missing values, and load them.",
    "": "Correct the rows at their source, and load them again.",
}
FOR_SUSPENSION = {
    "no reading": "Chase the meter's feed. If the customer has left, set enrolled_to in units.",
    "stuck": "Have the meter checked, and load corrected readings.",
    "": "Load the missing half hours. The meter returns by itself once enough days are whole.",
}


def advice(cause: str, remedies: dict[str, str]) -> str:
    return next(remedy for words, remedy in remedies.items() if words in cause)


def without_remedy(reason: str) -> str:
    """A quarantined row's reason may end with a short remedy of its own."""
    return re.sub(r"; if .*", "", reason)
