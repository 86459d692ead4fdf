"""The options with which a user describes a kind of file, so that nothing is guessed."""

import io
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Literal, Self
from zoneinfo import available_timezones as zones

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from pipelines.ingest.read.columns.names import METER_UNITS
from storage.tables import TABLES

OFFSET, SEPARATOR = re.compile(r"[+-][01]\d:[0-5]\d"), re.compile(r'(?!["\r\n])[\x01-\x7f]')
# By option, what a value that is typed in any case stands for.
SYNONYMS = {
    "clock": {"utc": "utc", "gmt": "utc", "wall": "wall", "local": "wall", "standard": "standard"},
    "unit": METER_UNITS,
    "channel": {name: name for name in ("net", "import", "export")},
    "decimal": {"point": ".", "comma": ","},
    "separator": {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "},
}
CHECKS: dict[str, tuple[Callable[[str], object], str]] = {
    "table": (TABLES.get, f"one of {', '.join(TABLES)}"),
    "clock": (
        lambda name: name in SYNONYMS["clock"] or OFFSET.fullmatch(name) or name in zones(),
        "utc, gmt, wall, standard, a zone (Europe/Oslo) or +01:00",
    ),
    "separator": (SEPARATOR.fullmatch, "one character, or tab, comma, semicolon or space"),
    "encoding": (lambda name: io.TextIOWrapper(io.BytesIO(), name), "utf-8, cp1252 or such"),
}


class Form(BaseModel):
    """The options for reading a file. One that is left out is worked out from it, and reported."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    # A load's fingerprint lists these in order, so a new one goes last.
    table: str | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    unit_id: str | None = Field(default=None, min_length=1)
    clock: str | None = None
    stamp: Literal["start", "end"] | None = None
    step_minutes: int | None = Field(default=None, ge=1, le=60)
    unit: Literal["kWh", "Wh", "MWh", "kW", "W", "MW"] | None = None
    check_scale: bool | None = None
    meters_in_columns: bool | None = None
    cumulative: bool | None = None
    negative_demand: bool | None = None
    channel: Literal["net", "import", "export"] | None = None
    day_first: bool | None = None
    date_format: str | None = None
    decimal: Literal[".", ","] | None = None
    separator: str | None = None
    encoding: str | None = None
    header_row: int | None = Field(default=None, ge=0, le=100_000)
    sheet: str | None = None
    channels: dict[str, Literal["import", "export", "net", "ignore"]] = Field(default_factory=dict)
    blank_is_zero: bool | None = None
    cuts_seconds: bool | None = None

    def with_defaults(self, defaults: "Form") -> Self:
        """Return this form, with the options that it leaves out taken from `defaults`."""
        options = defaults.model_dump(exclude_none=True) | self.model_dump(exclude_none=True)
        options["columns"] = defaults.columns | self.columns
        return self.model_copy(update=options | {"channels": defaults.channels | self.channels})

    @field_validator(*SYNONYMS, mode="before")
    @classmethod
    def _usual_name(cls, value: object, info: ValidationInfo) -> object:
        return SYNONYMS[str(info.field_name)].get(str(value).lower(), value)

    @field_validator(*CHECKS)
    @classmethod
    def _checked(cls, value: str | None, info: ValidationInfo) -> str | None:
        is_sound, choices = CHECKS[str(info.field_name)]
        with suppress(LookupError):
            if value is None or is_sound(value):
                return value
        raise ValueError(f"use {choices}")
