"""The forms that need no options, each told by its headers."""

import re
from dataclasses import dataclass

from pydantic import ValidationError

from pipelines.ingest.read.columns.names import ALIASES, METER_UNITS, key
from pipelines.ingest.read.files.grid import CellGrid
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import RefusalError, quoted

UTC_HALF_HOUR_ENDS = Form(table="readings", clock="utc", stamp="end", step_minutes=30)


@dataclass(frozen=True)
class KnownForm:
    """An export that `repeats_rows` writes some twice in a row. One that `cuts_seconds` can
    show a run ending in the minute that it began, which is taken to last a minute.
    """

    name: str
    headers: tuple[str, ...]
    form: Form
    repeats_rows: bool = False
    cuts_seconds: bool = False


KNOWN_FORMS = (
    KnownForm(
        "Low Carbon London", ("KWH/hh (per half hour)",), UTC_HALF_HOUR_ENDS, repeats_rows=True
    ),
    KnownForm("Low Carbon London", ("LCLid", "tstp"), UTC_HALF_HOUR_ENDS, repeats_rows=True),
    KnownForm("Low Carbon London", ("LCLid", "day", "hh_0"), UTC_HALF_HOUR_ENDS),
    KnownForm("Octopus", ("Consumption (kWh)", "Start", "End"), Form(table="readings")),
    KnownForm("Octopus", ("consumption", "interval_start", "interval_end"), Form(table="readings")),
    KnownForm("n3rgy", ("timestamp (UTC)", "energyConsumption (kWh)"), UTC_HALF_HOUR_ENDS),
    KnownForm(
        "n3rgy",
        ("resource", "responseTimestamp", "timestamp"),
        # The supply's number, in `resource`, outlasts any one device.
        UTC_HALF_HOUR_ENDS.over(Form(columns={"unit_id": ""})),
    ),
    KnownForm(
        "Bright",
        ("epochTimestamp", "kWh", "dateTime"),
        Form(table="readings", clock="utc", stamp="start"),
    ),
    KnownForm(
        "supplier's half-hourly reads",
        ("MPR", "ReadDatetime", "kWh", "ReadType"),
        UTC_HALF_HOUR_ENDS,
    ),
    KnownForm(
        "Norwegian residential charging sessions",
        ("Garage_ID", "User_ID", "Start_plugin", "End_plugout", "El_kWh"),
        Form(table="runs", clock="Europe/Oslo", day_first=True),
        cuts_seconds=True,
    ),
    KnownForm(
        "Electrification of Heat",
        ("Timestamp", "Whole_System_Energy_Consumed", "Heat_Pump_Energy_Output"),
        Form(
            table="readings",
            columns={"kwh": "Whole_System_Energy_Consumed", "heat_kwh": "Heat_Pump_Energy_Output"},
            clock="utc",
            # Each row holds the last value of the registers in the interval that it names.
            stamp="start",
            unit="kWh",
            cumulative=True,
        ),
    ),
)


def known_form(grid: CellGrid) -> KnownForm | None:
    present = set(map(key, grid.headers))
    return next((form for form in KNOWN_FORMS if set(map(key, form.headers)) <= present), None)


def id_fact(facts: dict[str, str]) -> str | None:
    """The name of the fact that says whose meter this is."""
    names = {key(name): name for name, value in facts.items() if value}
    ids = [name for name in ("unitid", *ALIASES["unit_id"]) if name not in ("unit", "id")]
    return next((names[name] for name in ids if name in names), None)


def stated_form(facts: dict[str, str]) -> Form:
    """What a file says of itself above its header, or around its records."""
    said = {key(name): value for name, value in facts.items()}
    fields: dict[str, object] = {}
    if name := id_fact(facts):
        fields["unit_id"] = facts[name]
    for name in ("unit", "units", "uom", "unitofmeasure"):
        if key(said.get(name, "")) in METER_UNITS:
            fields["unit"] = METER_UNITS[key(said[name])]
    if "responsetimestamp" in said and "resource" in said:
        fields |= _n3rgy(said["resource"], said.get("granularity", "halfhour"))
    clock = said.get("timezone")
    if re.fullmatch(r"-?\d{1,5}", seconds := said.get("utcoffsetseconds", "")):
        hours, minutes = divmod(abs(int(seconds)) // 60, 60)
        clock = f"{'-' if int(seconds) < 0 else '+'}{hours:02}:{minutes:02}"
    try:
        return Form.model_validate(fields | {"clock": clock or None})
    except ValidationError:
        raise RefusalError(f"its time zone {quoted(clock or '')} is unknown. Set clock.") from None


def _n3rgy(resource: str, granularity: str) -> dict[str, object]:
    if "electricity" not in resource or "tariff" in resource or key(granularity) != "halfhour":
        raise RefusalError(
            f"it is n3rgy's {quoted(resource)} by {quoted(granularity)}. "
            "Ask for electricity consumption or production by halfhour."
        )
    meter = re.search(r"/(\d{6,})/", resource)
    return {
        "unit_id": meter and meter[1],
        "channel": "export" if "production" in resource else None,
    }
