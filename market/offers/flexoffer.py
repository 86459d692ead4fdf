"""Read and write FlexOffer JSON, as in the FlexOffer specifications of 2023."""

import json
import re
from collections import defaultdict
from collections.abc import Hashable, Iterator
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError
from pydantic.alias_generators import to_camel

from market.offers.batch import OfferBatch, to_instants
from market.offers.frame import (
    OFFER_TYPES,
    STATE_DEFAULTS,
    STATE_LISTS,
    STATE_TYPES,
    TOLERANCE_KWH,
    InvalidOfferError,
    validate_offers,
)
from market.offers.message import REPEATED, normalise_object, one_object, to_row, to_text

TYPES = OFFER_TYPES | STATE_TYPES | {"location": "str"}
CLOSED_STATES = {"rejected", "executed", "invalid", "canceled", "cancelled"}
NEXT_DOCUMENT = re.compile(r"\S")
# The finest of these that an offer has is its location in the grid.
LOCATION_COLUMNS = ["location", "substation_id", "gsp_group"]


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
    rows, sign = [], -1 if is_consumption_negative else 1
    ids_by_note: dict[str, list[str]] = defaultdict(list)
    for number, fields in enumerate(_decode_offers(content), 1):
        if not (isinstance(fields, dict) and (offer_id := to_text(fields.get("id", "")))):
            example = 'A FlexOffer message is {"flexOffer": [{"id": ...}, ...]}.'
            raise InvalidOfferError(f"Offer number {number} has no id. {example}")
        notes: list[str] = []
        try:
            if (state := to_text(one_object(fields).get("state")).lower()) in CLOSED_STATES:
                notes.append(f"Left out, as its state is {state}")
            elif fields.get("flexofferprofileconstraints") == []:
                notes.append("Left out, as an empty profile withdraws an offer")
            else:
                rows.append(to_row(fields, timezone, sign, notes))
        except ValueError as error:
            fault = _describe_fault(error) if isinstance(error, ValidationError) else error
            raise InvalidOfferError(f"Offer {offer_id!r} {fault}.") from None
        for note in dict.fromkeys(notes):
            ids_by_note[note].append(offer_id)

    offers = pd.DataFrame(rows, columns=list(TYPES))
    for name in ("earliest_start", "latest_start"):
        offers[name] = to_instants(offers[name].to_numpy("int64"))
    notes = []
    if allow_shortfall:
        shortfall_kwh = offers["min_kwh"] - offers["slice_max_kwh"].map(sum)
        is_short = (shortfall_kwh > TOLERANCE_KWH) & (offers["min_kwh"] <= offers["max_kwh"])
        offers["min_kwh"] -= shortfall_kwh.where(is_short, 0)
        for name, kwh in zip(offers["offer_id"][is_short], shortfall_kwh[is_short], strict=True):
            shortfall = f"a shortfall of {kwh:.6g} kWh"
            notes.append(f"Offer {name!r} takes all that its slices can: {shortfall}.")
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


def _describe_fault(error: ValidationError) -> str:
    """Return the first fault and its remedy, as the end of a sentence that names the offer."""
    fault = error.errors()[0]
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    name = to_camel([part for part in fault["loc"] if isinstance(part, str)][-1])
    if fault["type"] == "missing":
        return f"has no {name}. Give one"
    remedies = {"model_type": "Give an object", "list_type": "Give a list"}
    return f"has {fault['input']!r:.40} as {name}. {remedies.get(fault['type'], fault['msg'])}"


def write_flexoffers(
    offers: pd.DataFrame, created: datetime, schedule: pd.DataFrame | None = None
) -> str:
    """Return a message with an offer on each line: chapter 2's names, in kWh, consumption positive.

    With a `schedule` (`offer_id`, `ts`, `kwh`), the offers in it are written as assigned.
    """
    messages = {row["offer_id"]: _to_message(row, created) for row in offers.to_dict("records")}
    if schedule is not None:
        for offer_id, ts, kwh in schedule[["offer_id", "ts", "kwh"]].itertuples(index=False):
            if (message := messages[offer_id])["state"] == "offered":
                step = {"numSecondsPerInterval": message["numSecondsPerInterval"]}
                plan = {"startTime": _format_time(ts), **step, "scheduleSlices": []}
                message.update(state="assigned", flexOfferSchedule=plan)
            slices = message["flexOfferSchedule"]["scheduleSlices"]
            slices.append({"duration": 1, "energyAmount": kwh})
    if any(is_store := ["storage" in message for message in messages.values()]):
        _narrow(offers[is_store], messages)
    lines = ",\n".join(json.dumps(message, allow_nan=False) for message in messages.values())
    return f'{{"flexOffer": [\n{lines}\n]}}\n'


def _to_message(row: dict[Hashable, Any], created: datetime) -> dict[str, Any]:
    locations = [row[name] for name in LOCATION_COLUMNS if pd.notna(row.get(name)) and row[name]]
    message = {
        "id": row["offer_id"],
        "state": "offered",
        "creationTime": _format_time(created),
        "offeredById": row["unit_id"],
        **({"locationId": locations[0]} if locations else {}),
        "numSecondsPerInterval": int(row["step_minutes"]) * 60,
        "startAfterTime": _format_time(row["earliest_start"]),
        "startBeforeTime": _format_time(row["latest_start"]),
        "flexOfferProfileConstraints": [
            {"minDuration": 1, "maxDuration": 1, "energyConstraintList": [_bounds(*pair)]}
            for pair in zip(row["slice_min_kwh"], row["slice_max_kwh"], strict=True)
        ],
        "totalEnergyConstraint": _bounds(row["min_kwh"], row["max_kwh"]),
        # Not in the specification, whose readers ignore names that they do not know.
        "probability": float(row["probability"]),
    }
    if np.ndim(row.get("slice_state_min_kwh", np.nan)):
        _add_state(message, row)
    return message


def _add_state(message: dict[str, Any], row: dict[Hashable, Any]) -> None:
    parts = message["flexOfferProfileConstraints"]
    state = {
        name: np.where(pd.isna(row.get(name)), default, row.get(name, default)).astype(float)
        for name, default in STATE_DEFAULTS.items()
    }
    lists = np.broadcast_arrays(*(state[name] for name in STATE_LISTS))
    # The specification can bound a plain running total, so that other tools keep it too.
    is_plain = all(state[n] == STATE_DEFAULTS[n] for n in state if n not in STATE_LISTS)
    for part, lower, upper, usual, home in zip(parts, *lists, strict=True):
        if is_plain:
            part["dependencyEnergyConstraintList"] = [[1, 1, upper], [-1, -1, -lower]]
        else:
            part["stateConstraint"] = _bounds(lower, upper)
        part.update(usualEnergy=usual, homeEnergy=home)
    if not is_plain:
        message["storage"] = {
            "initialState": float(state["initial_state_kwh"]),
            **{to_camel(n): float(state[n]) for n in ("retention", "efficiency", "wear_per_kwh")},
        }


def _narrow(stores: pd.DataFrame, messages: dict[str, dict[str, Any]]) -> None:
    """Leave in the specification's bounds only what is safe for a reader that ignores the state."""
    for rows, _, storage in OfferBatch.from_frame(stores).storages():
        written = [messages[offer_id] for offer_id in stores["offer_id"].iloc[rows]]
        kwh = storage.steer(storage.slice_usual_kwh)
        for at, message in enumerate(written):
            if plan := message.get("flexOfferSchedule"):
                kwh[at] = [part["energyAmount"] for part in plan["scheduleSlices"]]
        lower, upper = storage.free_range_kwh(kwh)
        for message, *ends in zip(written, np.fmin(lower, kwh), np.fmax(upper, kwh), strict=True):
            for part, *pair in zip(message["flexOfferProfileConstraints"], *ends, strict=True):
                part["storageEnergyConstraint"] = part["energyConstraintList"][0]
                part["energyConstraintList"] = [_bounds(*pair)]


def _bounds(lower: float, upper: float) -> dict[str, float]:
    return {"lower": float(lower), "upper": float(upper)}


def _format_time(instant: datetime) -> str:
    return instant.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
