"""What a user can say about a kind of file, once, so that nothing of it is guessed."""

import io
import re
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Literal, Self
from zoneinfo import available_timezones

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from storage.errors import BadInputError
from storage.tables import TABLES

SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
CLOCK_NAMES = {"utc": "utc", "gmt": "utc", "wall": "wall", "local": "wall", "standard": "standard"}
OFFSET = re.compile(r"([+-])([01]\d):([0-5]\d)")
UNIT_NAMES = {unit.lower(): unit for unit in ("kWh", "Wh", "MWh", "kW", "W", "MW")}


class Form(BaseModel):
    """Every field is optional: one left out is worked out from the file and reported."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    table: str | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    unit_id: str | None = Field(default=None, min_length=1)
    clock: str | None = None
    stamp: Literal["start", "end"] | None = None
    step_minutes: int | None = Field(default=None, ge=1, le=60)
    unit: Literal["kWh", "Wh", "MWh", "kW", "W", "MW"] | None = None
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

    def over(self, defaults: "Form") -> Self:
        """This form, with what it leaves unsaid taken from `defaults`."""
        said = defaults.model_dump(exclude_none=True) | self.model_dump(exclude_none=True)
        return self.model_copy(update=said | {"columns": defaults.columns | self.columns})

    @field_validator("table")
    @classmethod
    def _known_table(cls, name: str | None) -> str | None:
        if name is not None and name not in TABLES:
            raise ValueError(f"use one of {', '.join(TABLES)}")
        return name

    @field_validator("clock")
    @classmethod
    def _known_clock(cls, name: str | None) -> str | None:
        if name is None or name.lower() in CLOCK_NAMES:
            return name and CLOCK_NAMES[name.lower()]
        if not OFFSET.fullmatch(name) and name not in available_timezones():
            raise ValueError("use utc, gmt, wall, standard, a zone (Europe/Oslo) or +01:00")
        return name

    @field_validator("unit", mode="before")
    @classmethod
    def _any_case(cls, unit: object) -> object:
        return UNIT_NAMES.get(str(unit).lower(), unit)

    @field_validator("channel", mode="before")
    @classmethod
    def _lower_case(cls, channel: object) -> object:
        return channel.lower() if isinstance(channel, str) else channel

    @field_validator("decimal", mode="before")
    @classmethod
    def _mark_or_its_name(cls, mark: object) -> object:
        return {"point": ".", "comma": ","}.get(str(mark), mark)

    @field_validator("separator")
    @classmethod
    def _one_character(cls, name: str | None) -> str | None:
        if name is None:
            return None
        separator = SEPARATOR_NAMES.get(name.lower(), name)
        if len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0':
            raise ValueError("use one character, or tab, comma, semicolon or space")
        return separator

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            io.TextIOWrapper(io.BytesIO(), name or "utf-8")
        except LookupError:
            raise ValueError("use a name such as utf-8, utf-16 or cp1252") from None
        return name


def form_for(
    path: Path, forms: dict[str, dict[str, Any]], name: str | None, overrides: dict[str, str]
) -> Form:
    """The form called `name`, else the one whose `files` pattern fits, with `overrides` on top."""
    if name is None:
        fitting = [name for name, form in forms.items() if _fits(path, form.get("files", []))]
        if len(fitting) > 1:
            raise BadInputError(
                f"{path}: the forms {' and '.join(fitting)} all match it. "
                "Choose one with --form, or narrow their `files` patterns."
            )
        name = fitting[0] if fitting else None
    elif name not in forms:
        known = f"Choose from {', '.join(forms)}, or describe" if forms else "Describe"
        raise BadInputError(
            f"There is no form called {name!r}. {known} it under [forms.{name}] in flexcast.toml."
        )
    stored = {} if name is None else {k: v for k, v in forms[name].items() if k != "files"}
    options: dict[str, Any] = {"columns": {}}
    for key, value in overrides.items():
        if key.startswith("columns."):
            options["columns"][key.removeprefix("columns.")] = value
        else:
            options["columns.*" if key == "columns" else key.replace("-", "_")] = value
    return _checked(options, "--set").over(_checked(stored, f"[forms.{name}]"))


def _fits(path: Path, patterns: object) -> bool:
    """A pattern is matched against the end of the path, in any case."""
    whole = path.absolute().as_posix().lower().split("/")
    for pattern in patterns if isinstance(patterns, list) else [patterns]:
        parts = str(pattern).lower().replace("**/", "").split("/")
        if len(parts) <= len(whole) and all(map(fnmatchcase, whole[-len(parts) :], parts)):
            return True
    return False


def _checked(fields: dict[str, Any], place: str) -> Form:
    try:
        return Form.model_validate(fields)
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(map(str, fault["loc"]))
        if fault["type"] == "extra_forbidden":
            known = ", ".join(Form.model_fields).replace("columns", "columns.NAME")
            raise BadInputError(f"{place}: {key} is not an option. Use {known}.") from None
        cause = fault["msg"].removeprefix("Value error, ")
        raise BadInputError(f"{place}: {key} cannot be {fault['input']!r}: {cause}.") from None
