"""The schema of a FlexOffer message, in the spellings that the specification and other tools use.

Names are matched without regard to case or punctuation, and a null counts as absent.
"""

from datetime import datetime
from functools import lru_cache
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    FiniteFloat,
    GetPydanticSchema,
    PositiveInt,
    ValidationError,
    model_validator,
)
from pydantic.alias_generators import to_camel
from pydantic_core.core_schema import custom_error_schema

# The specification spells these both ways.
SYNONYMS = {
    "lowerbound": "lower",
    "upperbound": "upper",
    "energyconstraintslist": "energyconstraintlist",
    "dependencyenergyconstraintslist": "dependencyenergyconstraintlist",
    "tariffconstraint": "priceconstraint",
    "flexofferprofiltype": "flexofferprofiletype",
    "flexoffers": "flexoffer",
}
REPEATED = "(repeated)"
MIN_YEAR, MAX_YEAR = 1990, 2099


@lru_cache(maxsize=1024)
def normalise_name(name: str) -> str:
    """Return the one spelling of a field's name: its letters and digits, in lower case."""
    name = "".join(filter(str.isalnum, name)).lower()
    return SYNONYMS.get(name, name)


def normalise_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return a JSON object under normalised names. `REPEATED` names a field with two values."""
    fields: dict[str, Any] = {}
    for name, value in pairs:
        if value is not None and fields.setdefault(normalise_name(name), value) != value:
            fields[REPEATED] = name
    return fields


def refuse_repeats(fields: Any) -> None:
    """Raise `ValueError` if a normalised object had two values for one field."""
    if isinstance(fields, dict) and REPEATED in fields:
        raise ValueError(f"gives {fields[REPEATED]} twice, with different values. Keep one")


def to_text(value: Any) -> str:
    """Return a value as text, which is empty for an object such as a pair of coordinates."""
    return "" if isinstance(value, dict | list) else str(value).strip()


def describe_fault(error: ValidationError) -> str:
    """Return the first fault and its remedy, as the end of a sentence that names the offer."""
    fault = error.errors()[0]
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    name = to_camel([part for part in fault["loc"] if isinstance(part, str)][-1])
    if fault["type"] == "missing":
        return f"has no {name}. Give one"
    remedies = {"model_type": "Give an object", "list_type": "Give a list"}
    return f"has {fault['input']!r:.40} as {name}. {remedies.get(fault['type'], fault['msg'])}"


def _unwrap(value: Any) -> Any:
    # The specification's example of a total wraps both the object and its numbers in lists.
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def _parse_time(value: Any) -> datetime | None:
    # Pydantic's own parser would take a bare number for seconds since 1970.
    time = datetime.fromisoformat(str(value).strip().upper())
    return time if MIN_YEAR <= time.year <= MAX_YEAR else None


def _remedy(text: str) -> GetPydanticSchema:
    """Return an annotation that reports any fault in a value with this remedy."""
    return GetPydanticSchema(
        lambda kind, schema: custom_error_schema(schema(kind), "value", custom_error_message=text)
    )


# Pydantic reads quoted numbers, which the specification's examples have, but also true as 1.
_NUMERIC = BeforeValidator(lambda value: None if type(one := _unwrap(value)) is bool else one)
_TIME_REMEDY = f"Give a time such as 2025-01-14T18:00:00Z, from {MIN_YEAR} to {MAX_YEAR}"
Number = Annotated[FiniteFloat, _NUMERIC, _remedy("Give a number such as 1.5")]
Count = Annotated[PositiveInt, _NUMERIC, _remedy("Give a whole number, from 1 up")]
Time = Annotated[datetime, BeforeValidator(_parse_time), _remedy(_TIME_REMEDY)]
Text = Annotated[str, BeforeValidator(to_text)]
_LISTED = BeforeValidator(lambda value: value if isinstance(value, list) else [value])


class _MessagePart(BaseModel, alias_generator=normalise_name, loc_by_alias=False, extra="allow"):
    @model_validator(mode="before")
    @classmethod
    def _one_object(cls, value: Any) -> Any:
        refuse_repeats(value := _unwrap(value))
        return value


class EnergyConstraint(_MessagePart):
    """Bounds on energy, in the offer's unit."""

    lower: Number
    upper: Number


class ProfileSlice(_MessagePart):
    """A slice, whose durations count intervals. Chapter 2 also lists the total as a slice."""

    energy_constraint_list: Annotated[list[EnergyConstraint], _LISTED] | None = None
    min_duration: Count | None = None
    max_duration: Count | None = None
    total_energy_constraint: EnergyConstraint | None = None


class FlexOffer(_MessagePart):
    """One offer. Each instant is given as a time, or else as a count of intervals since 1970."""

    flex_offer_profile_constraints: list[ProfileSlice]
    total_energy_constraint: EnergyConstraint | None = None
    num_seconds_per_interval: Count = 900
    offered_by_id: Text = ""
    location_id: Text = ""
    unit: Text = ""
    multiplier: Text = ""
    flex_offer_profile_type: Text = ""
    probability: Number = 1
    creation_time: Time | None = None
    creation_interval: Count | None = None
    start_after_time: Time | None = None
    start_after_interval: Count | None = None
    start_before_time: Time | None = None
    start_before_interval: Count | None = None
    end_after_time: Time | None = None
    end_after_interval: Count | None = None
    end_before_time: Time | None = None
    end_before_interval: Count | None = None

    @model_validator(mode="before")
    @classmethod
    def _drop_unused_instants(cls, fields: dict[str, Any]) -> dict[str, Any]:
        # An offer is not refused for a placeholder in a field that another overrides.
        unused = {name.replace("time", "interval") for name in fields if name.endswith("time")}
        if "startaftertime" in fields or "startafterinterval" in fields:
            unused |= {"creationtime", "creationinterval"}
        return {name: value for name, value in fields.items() if name not in unused}
