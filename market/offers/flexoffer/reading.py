"""Read a FlexOffer message into a frame of offers."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd
from pydantic import ValidationError
from pydantic.alias_generators import to_camel

from market.offers.batch import DAY_S, to_instants
from market.offers.flexoffer.message import (
    MAX_YEAR,
    REPEATED,
    EnergyConstraint,
    FlexOffer,
    ProfileSlice,
    describe_fault,
    normalise_name,
    normalise_object,
    refuse_repeats,
    to_text,
)
from market.offers.frame import OFFER_TYPES, TOLERANCE_KWH, InvalidOfferError, validate_offers

TYPES = OFFER_TYPES | {"location": "str"}
MAX_SLICE_DAYS = 366
CLOSED_STATES = {"rejected", "executed", "invalid", "canceled", "cancelled"}
KWH_BY_PREFIX = {"k": 1.0, "1": 1e-3, "M": 1e3}
# To ignore these would give a device a schedule that it cannot keep.
UNSUPPORTED = ["subTotalEnergyConstraint", "dependencyEnergyConstraintList"]
PRICE_LIMITS = ["priceConstraint", "flexOfferPriceConstraints", "totalCostConstraint"]
NEXT_DOCUMENT = re.compile(r"\S")


def read_flexoffers(
    content: bytes,
    timezone: str = "UTC",
    *,
    is_consumption_negative: bool = False,
    allow_shortfall: bool = False,
) -> tuple[pd.DataFrame, list[str]]:
    """Return the offers, each with its `location`, and notes on what was assumed or left out.

    A time with no offset is read in `timezone`. With `allow_shortfall`, an offer that needs more
    than its slices can take is given all that they can. Raises `InvalidOfferError`.
    """
    rows = []
    ids_by_note: dict[str, list[str]] = defaultdict(list)
    for number, fields in enumerate(_decode_offers(content), 1):
        if not (isinstance(fields, dict) and (offer_id := to_text(fields.get("id", "")))):
            example = '{"flexOffer": [{"id": ...}, ...]}'
            raise InvalidOfferError(
                f"Offer number {number} has no id. A FlexOffer message is {example}."
            )
        notes: list[str] = []
        try:
            refuse_repeats(fields)
            if (state := to_text(fields.get("state")).lower()) in CLOSED_STATES:
                notes.append(f"Left out, as its state is {state}")
            elif fields.get("flexofferprofileconstraints") == []:
                notes.append("Left out, as an empty profile withdraws an offer")
            else:
                offer = FlexOffer.model_validate(fields)
                rows.append(_to_row(offer_id, offer, timezone, is_consumption_negative, notes))
        except ValueError as error:
            fault = describe_fault(error) if isinstance(error, ValidationError) else error
            raise InvalidOfferError(f"Offer {offer_id!r} {fault}.") from None
        for note in dict.fromkeys(notes):
            ids_by_note[note].append(offer_id)

    offers = pd.DataFrame(rows, columns=list(TYPES))
    for name in ("earliest_start", "latest_start"):
        offers[name] = to_instants(offers[name].to_numpy("int64"))
    notes = _lower_totals(offers) if allow_shortfall else []
    validate_offers(offers)
    for note, (first, *others) in ids_by_note.items():
        more = f" and {len(others):,} more" if others else ""
        notes.append(f"{note}: offer {first!r}{more}.")
    return offers.astype(TYPES), notes


def _decode_offers(content: bytes) -> Iterator[Any]:
    """Yield every offer of a message, a bare list, a lone offer, or several of those in a row."""
    decoder, end = json.JSONDecoder(object_pairs_hook=normalise_object), 0
    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        raise InvalidOfferError("It is not UTF-8 text. Save it as FlexOffer JSON.") from None
    while (found := NEXT_DOCUMENT.search(text, end)) or not end:
        try:
            document, end = decoder.raw_decode(text, found.start() if found else 0)
        except (ValueError, RecursionError) as error:
            raise InvalidOfferError(f"It is not valid JSON. {error}. Correct it.") from None
        for part in document if isinstance(document, list) else [document]:
            inner = part.get("flexoffer", part) if isinstance(part, dict) else part
            if inner is not part and REPEATED in part:
                raise InvalidOfferError(f"It gives {part[REPEATED]} twice. Keep one.")
            yield from inner if isinstance(inner, list) else [inner]


def _lower_totals(offers: pd.DataFrame) -> list[str]:
    """Lower each minimum total to what the slices can take, and return a note for each."""
    shortfall_kwh = offers["min_kwh"] - offers["slice_max_kwh"].map(sum)
    is_short = (shortfall_kwh > TOLERANCE_KWH) & (offers["min_kwh"] <= offers["max_kwh"])
    offers["min_kwh"] -= shortfall_kwh.where(is_short, 0)
    return [
        f"Offer {offer_id!r} takes all that its slices can: a shortfall of {kwh:.6g} kWh."
        for offer_id, kwh in zip(offers["offer_id"][is_short], shortfall_kwh[is_short], strict=True)
    ]


def _to_row(
    offer_id: str, offer: FlexOffer, timezone: str, is_negative: bool, notes: list[str]
) -> dict[str, Any]:
    """Return an offer as a row of the frame, with its starts in seconds since 1970."""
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

    scale = -_kwh_per_unit(offer) if is_negative else _kwh_per_unit(offer)
    totals = [total for part in parts if (total := part.total_energy_constraint)]
    slices = [each for part in profile for each in _by_interval(part, step_s, notes)]
    min_totals, max_totals = _bounds_kwh(totals, scale)
    lower, upper = _bounds_kwh(slices, scale)
    earliest_s, latest_s = _start_window(offer, len(slices), timezone, notes)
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
    }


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
        raise ValueError(
            f"has {len(energies)} energy constraints in a slice whose duration is {min_steps}. "
            "Give one for each interval"
        )
    if min_steps < max_steps:
        notes.append("A slice that may stretch is held to one duration")
    if len(energies) == 1 < min_steps:
        notes.append("The bounds of a slice of several intervals are taken for each interval")
    return energies if len(energies) > 1 else energies * min_steps


def _start_window(offer: FlexOffer, n_slices: int, zone: str, notes: list[str]) -> tuple[int, int]:
    """Return the earliest and latest start that keep the constraints on both start and end."""
    step_s = offer.num_seconds_per_interval
    earliest, created, end_after, latest, end_before = (
        _instant_s(offer, stem, zone, notes)
        for stem in ("start_after", "creation", "end_after", "start_before", "end_before")
    )
    if earliest is None:
        if created is None:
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


def _instant_s(offer: FlexOffer, stem: str, timezone: str, notes: list[str]) -> int | None:
    """Return `<stem>_time`, or else `<stem>_interval`, in seconds since 1970."""
    if time := getattr(offer, f"{stem}_time"):
        if time.tzinfo is None:
            time = time.replace(tzinfo=ZoneInfo(timezone))
            if time.utcoffset() != time.replace(fold=1).utcoffset():
                raise ValueError(
                    f"has '{time:%Y-%m-%dT%H:%M:%S}' as {to_camel(stem)}Time, which a clock change "
                    f"in {timezone} repeats or skips. Add its offset"
                )
            notes.append(f"Times with no offset are read in {timezone}")
        return round(float(time.timestamp()))
    seconds = (getattr(offer, f"{stem}_interval") or 0) * offer.num_seconds_per_interval
    if seconds >= 2**32:
        name = f"{to_camel(stem)}Interval"
        raise ValueError(f"has a {name} past {MAX_YEAR}. Count intervals from 1970")
    return seconds or None
