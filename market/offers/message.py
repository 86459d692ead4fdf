"""One offer of a FlexOffer message, in the spellings that the specification and other tools use.

Names are matched without regard to case or punctuation, and a null counts as absent. The text of
a `ValueError` is the end of a sentence that names the offer.
"""

from datetime import datetime
from functools import lru_cache
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import BaseModel, BeforeValidator, Field, FiniteFloat, GetPydanticSchema, TypeAdapter
from pydantic_core.core_schema import custom_error_schema

from market.offers.batch import DAY_S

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
MAX_SLICE_DAYS = 366
KWH_BY_PREFIX = {"k": 1.0, "1": 1e-3, "M": 1e3}
# To ignore these would give a device a schedule that it cannot keep.
UNSUPPORTED = ["subTotalEnergyConstraint", "dependencyEnergyConstraintList"]
PRICE_LIMITS = ["priceConstraint", "flexOfferPriceConstraints", "totalCostConstraint"]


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


def one_object(value: Any) -> Any:
    """Return an object out of any list of one. Raise `ValueError` if it repeats a field."""
    if isinstance(value := _unwrap(value), dict) and REPEATED in value:
        raise ValueError(f"gives {value[REPEATED]} twice, with different values. Keep one")
    return value


def to_text(value: Any) -> str:
    """Return a value as text, which is empty for an object such as a pair of coordinates."""
    return "" if isinstance(value, dict | list) else str(value).strip()


def _unwrap(value: Any) -> Any:
    # The specification's example of a total wraps both the object and its numbers in lists.
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def _remedy(text: str) -> GetPydanticSchema:
    """Return an annotation that reports any fault in a value with this remedy."""
    return GetPydanticSchema(
        lambda kind, schema: custom_error_schema(schema(kind), "value", custom_error_message=text)
    )


# Pydantic reads quoted numbers, which the specification's examples have, but also true as 1.
_NUMERIC = BeforeValidator(lambda value: None if type(one := _unwrap(value)) is bool else one)
Number = Annotated[FiniteFloat, _NUMERIC, _remedy("Give a number such as 1.5")]
Count = Annotated[int, Field(gt=0), _NUMERIC, _remedy("Give a whole number, from 1 up")]
Text = Annotated[str, BeforeValidator(to_text)]
_COUNTS = TypeAdapter(dict[str, Count])
_OBJECT = BeforeValidator(one_object)
_LISTED = BeforeValidator(lambda value: value if isinstance(value, list) else [value])


class _Part(BaseModel, alias_generator=normalise_name, loc_by_alias=False, extra="allow"):
    """An object of the message. Fields that it does not declare are kept in `model_extra`."""


class EnergyConstraint(_Part):
    """Bounds on energy, in the offer's unit."""

    lower: Number
    upper: Number


Energy = Annotated[EnergyConstraint, _OBJECT]


class ProfileSlice(_Part):
    """A slice, whose durations count intervals. Chapter 2 also lists the total as a slice."""

    energy_constraint_list: Annotated[list[Energy], _LISTED] | None = None
    min_duration: Count | None = None
    max_duration: Count | None = None
    total_energy_constraint: Energy | None = None
    # Rows of a, b and c, for a x the energy before the slice + b x its own <= c.
    dependency_energy_constraint_list: list[list[Number]] | None = None
    state_constraint: Energy | None = None
    # For a reader that keeps the state, this replaces the narrower `energy_constraint_list`.
    storage_energy_constraint: Energy | None = None
    usual_energy: Number = 0
    home_energy: Number = 0


class StorageTerms(_Part):
    """How an offer's energy changes its state. The specification has no way to state losses."""

    initial_state: Number = 0
    retention: Number = 1
    efficiency: Number = 1
    wear_per_kwh: Number = 0


class FlexOffer(_Part):
    """One offer. Its instants are read only as they are needed, so an unused one may be wrong."""

    flex_offer_profile_constraints: list[Annotated[ProfileSlice, _OBJECT]]
    total_energy_constraint: Energy | None = None
    num_seconds_per_interval: Count = 900
    offered_by_id: Text = ""
    location_id: Text = ""
    unit: Text = ""
    multiplier: Text = ""
    flex_offer_profile_type: Text = ""
    probability: Number = 1
    storage: Annotated[StorageTerms, _OBJECT] | None = None


def to_row(fields: dict[str, Any], zone: str, sign: int, notes: list[str]) -> dict[str, Any]:
    """Return an offer as a row, with starts in seconds since 1970. `sign` is consumption's."""
    offer, offer_id = FlexOffer.model_validate(fields), to_text(fields["id"])
    step_s, profile = offer.num_seconds_per_interval, offer.flex_offer_profile_constraints
    if step_s % 60 or step_s > DAY_S:
        raise ValueError(f"has intervals of {step_s} seconds. Give whole minutes, up to a day")
    parts: list[FlexOffer | ProfileSlice] = [offer, *profile]
    other_names = {name for part in parts for name in part.model_extra or ()}
    for name in UNSUPPORTED:
        if normalise_name(name) in other_names:
            raise ValueError(f"has a {name}, which flexcast cannot keep. Bound each slice")
    if other_names.intersection(map(normalise_name, PRICE_LIMITS)):
        notes.append("Limits on price and cost are not applied")

    scale = sign * _kwh_per_unit(offer)
    totals = [total for part in parts if (total := part.total_energy_constraint)]
    by_interval = [(part, each) for part in profile for each in _by_interval(part, step_s, notes)]
    slices = [
        (part.state_constraint and part.storage_energy_constraint) or energy
        for part, energy in by_interval
    ]
    min_totals, max_totals = _bounds_kwh(totals, scale)
    lower, upper = _bounds_kwh(slices, scale)
    earliest_s, latest_s = _start_window(offer, len(slices), zone, notes)
    return {
        "offer_id": offer_id,
        "unit_id": offer.offered_by_id or offer_id,
        "earliest_start": earliest_s,
        "latest_start": latest_s,
        "step_minutes": step_s // 60,
        "slice_min_kwh": lower,
        "slice_max_kwh": upper,
        "min_kwh": max(min_totals, default=sum(lower)),
        "max_kwh": min(max_totals, default=sum(upper)),
        "probability": offer.probability,
        "location": offer.location_id,
        **_state(offer.storage, [part for part, _ in by_interval], scale),
    }


def _state(terms: StorageTerms | None, parts: list[ProfileSlice], scale: float) -> dict[str, Any]:
    """Return an offer's columns of state, if it has one. `parts` has a slice for each interval."""
    states = [part.state_constraint for part in parts if part.state_constraint]
    if any(part.dependency_energy_constraint_list for part in parts):
        if terms or states:
            raise ValueError("has both a dependencyEnergyConstraintList and a state. Keep one")
        lower, upper = _bounds_kwh([_running_total(part) for part in parts], scale)
    elif not (terms or states):
        return {}
    elif len(states) < len(parts):
        raise ValueError("has a slice with no stateConstraint. Bound the state in every slice")
    else:
        # What a store holds is positive, whatever the sign of consumption.
        lower, upper = _bounds_kwh(states, abs(scale))
    terms = terms or StorageTerms()
    return {
        "slice_state_min_kwh": lower,
        "slice_state_max_kwh": upper,
        "slice_usual_kwh": [part.usual_energy * scale for part in parts],
        "slice_home_kwh": [part.home_energy * scale for part in parts],
        "initial_state_kwh": terms.initial_state * abs(scale),
        **terms.model_dump(include={"retention", "efficiency", "wear_per_kwh"}),
    }


def _running_total(part: ProfileSlice) -> EnergyConstraint:
    """Return the bounds of a dependency constraint, if it bounds the running total and no more."""
    match sorted(part.dependency_energy_constraint_list or []):
        case [[-1, -1, negated_lower], [1, 1, upper]] if len(_by_interval(part, 1, [])) == 1:
            return EnergyConstraint(lower=-negated_lower, upper=upper)
    raise ValueError(
        "has a dependencyEnergyConstraintList that flexcast cannot keep. Give every slice one "
        "interval, and the rows [1, 1, upper] and [-1, -1, -lower]"
    )


def _kwh_per_unit(offer: FlexOffer) -> float:
    unit, kind = offer.unit or "Wh", offer.flex_offer_profile_type or "activeEnergy"
    # As in the specification, a unit of Wh with no multiplier means kWh.
    prefix = (offer.multiplier + unit[:-2] or "k").replace("K", "k")
    is_active_energy = unit[-2:].lower() == "wh" and normalise_name(kind) == "activeenergy"
    if not is_active_energy or prefix not in KWH_BY_PREFIX:
        given = f"{kind} in {offer.multiplier}{unit}"
        raise ValueError(f"is {given}. Give active energy in Wh, kWh or MWh")
    return KWH_BY_PREFIX[prefix]


def _bounds_kwh(energies: list[EnergyConstraint], scale: float) -> tuple[list[float], list[float]]:
    lower = [energy.lower * scale + 0.0 for energy in energies]  # adding zero turns -0.0 into 0.0
    upper = [energy.upper * scale + 0.0 for energy in energies]
    return (lower, upper) if scale > 0 else (upper, lower)


def _by_interval(part: ProfileSlice, step_s: int, notes: list[str]) -> list[EnergyConstraint]:
    """Return the energy constraint of each interval that a slice lasts."""
    if not (energies := part.energy_constraint_list):
        if part.model_fields_set == {"total_energy_constraint"}:
            return []
        raise ValueError("has a slice with no energyConstraintList. Give its bounds")
    min_steps = part.min_duration or part.max_duration or 1
    max_steps = part.max_duration or min_steps
    if min_steps > max_steps:
        raise ValueError("has a minDuration above its maxDuration. Correct one of them")
    if min_steps * step_s > MAX_SLICE_DAYS * DAY_S:
        raise ValueError(f"has a slice of over {MAX_SLICE_DAYS} days. Count durations in intervals")
    if len(energies) > 1 and not min_steps <= len(energies) <= max_steps:
        given = f"{len(energies)} energy constraints in a slice whose duration is {min_steps}"
        raise ValueError(f"has {given}. Give one for each interval")
    if min_steps < max_steps:
        notes.append("A slice that may stretch is held to one duration")
    if len(energies) == 1 < min_steps:
        notes.append("The bounds of a slice of several intervals are taken for each interval")
    return energies if len(energies) > 1 else energies * min_steps


def _start_window(offer: FlexOffer, n_slices: int, zone: str, notes: list[str]) -> tuple[int, int]:
    """Return the earliest and latest start that keep the constraints on both start and end."""
    step_s = offer.num_seconds_per_interval
    earliest, end_after, latest, end_before = (
        _instant_s(offer, stem, zone, notes)
        for stem in ("startAfter", "endAfter", "startBefore", "endBefore")
    )
    if earliest is None:
        if (created := _instant_s(offer, "creation", zone, notes)) is None:
            raise ValueError("has no startAfterTime. Give its earliest start")
        earliest = created + -created % step_s
        notes.append("With no startAfterTime, an offer may start once it is created")
    if end_after is not None:
        earliest += max(0, -((earliest - end_after) // step_s) - n_slices) * step_s
    if end_before is not None:
        if (in_time := end_before - n_slices * step_s) < earliest:
            raise ValueError("cannot finish by its endBeforeTime. Allow it longer")
        latest = in_time if latest is None else min(latest, in_time)
    if latest is None:
        notes.append("With no startBeforeTime, an offer starts at its earliest")
        latest = earliest
    return earliest, latest - (latest - earliest) % step_s


def _instant_s(offer: FlexOffer, stem: str, zone: str, notes: list[str]) -> int | None:
    """Return `<stem>Time`, or else `<stem>Interval`, in seconds since 1970."""
    fields, name = offer.model_extra or {}, f"{stem}Interval"
    if (text := fields.get(f"{stem.lower()}time")) is not None:
        return _time_s(text, f"has {text!r:.40} as {stem}Time", zone, notes)
    if name.lower() not in fields:
        return None
    count = _COUNTS.validate_python({name: fields[name.lower()]})[name]
    if (seconds := count * offer.num_seconds_per_interval) >= 2**32:
        raise ValueError(f"has a {name} past {MAX_YEAR}. Count intervals from 1970")
    return seconds


def _time_s(text: Any, given: str, zone: str, notes: list[str]) -> int:
    try:
        # Pydantic's own parser would take a bare number for seconds since 1970.
        time: datetime | None = datetime.fromisoformat(str(text).strip().upper())
    except ValueError:
        time = None
    if time is None or not MIN_YEAR <= time.year <= MAX_YEAR:
        example = f"2025-01-14T18:00:00Z, from {MIN_YEAR} to {MAX_YEAR}"
        raise ValueError(f"{given}. Give a time such as {example}")
    if time.tzinfo is None:
        time = time.replace(tzinfo=ZoneInfo(zone))
        if time.utcoffset() != time.replace(fold=1).utcoffset():
            cause = f"which a clock change in {zone} repeats or skips"
            raise ValueError(f"{given}, {cause}. Add its offset")
        notes.append(f"Times with no offset are read in {zone}")
    return round(time.timestamp())
