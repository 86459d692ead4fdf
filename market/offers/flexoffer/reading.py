"""A FlexOffer message, as people and other tools write it, into a frame of offers."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from market.offers.flexoffer.fields import (
    Fields,
    as_fields,
    count,
    instant,
    number,
    one_object,
    plain,
    text,
)
from market.offers.frame import MAX_DAYS, OFFER_TYPES, TOLERANCE_KWH, InvalidOfferError, offer_frame

DEFAULT_STEP_SECONDS = 900
CLOSED_STATES = {"rejected", "executed", "invalid", "canceled", "cancelled"}
KWH_PER_WH = {"k": 1.0, "1": 1e-3, "M": 1e3}
# To pass over these would give a device a schedule that it cannot keep.
UNSUPPORTED = ["subTotalEnergyConstraint", "dependencyEnergyConstraintList"]
PRICE_LIMITS = ["priceConstraint", "flexOfferPriceConstraints", "totalCostConstraint"]
SPACE = re.compile(r"\s*")


def read_flexoffers(
    content: bytes,
    timezone: str = "UTC",
    *,
    is_consumption_negative: bool = False,
    allow_shortfall: bool = False,
) -> tuple[pd.DataFrame, list[str]]:
    """The offers, each with its `location`, and notes on what was assumed or left out.

    A time with no offset is read in `timezone`. With `allow_shortfall`, an offer that needs more
    than its slices can take is given all that they can. Raises `InvalidOfferError`.
    """
    reader = _Reader(ZoneInfo(timezone), -1 if is_consumption_negative else 1)
    found = [reader.offer(message, at) for at, message in enumerate(_messages(content), 1)]
    rows = pd.DataFrame([row for row in found if row], columns=[*OFFER_TYPES, "location"])
    for name in ("earliest_start", "latest_start"):
        rows[name] = pd.to_datetime(rows[name].astype("int64"), unit="s", utc=True)
    notes = _lower_totals(rows) if allow_shortfall else []
    offers = offer_frame(rows).assign(location=rows["location"].astype("str"))
    for note, ids in reader.noted.items():
        first, *others = ids
        notes.append(f"{note}: offer {first!r}" + f" and {len(others):,} more" * bool(others) + ".")
    return offers, notes


def _lower_totals(rows: pd.DataFrame) -> list[str]:
    """Lower each least total to what the slices can take, with a note for every such offer."""
    shortfall = rows["min_kwh"] - rows["slice_max_kwh"].map(sum)
    is_short = (shortfall > TOLERANCE_KWH) & (rows["min_kwh"] <= rows["max_kwh"])
    rows["min_kwh"] -= shortfall.where(is_short, 0)
    return [
        f"Offer {offer_id!r} takes all that its slices can: a shortfall of {kwh:.6g} kWh."
        for offer_id, kwh in zip(rows["offer_id"][is_short], shortfall[is_short], strict=True)
    ]


def _messages(content: bytes) -> Iterator[Any]:
    """Every offer of a message, a bare list, a lone offer, or several of those in a row."""
    try:
        source = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        raise InvalidOfferError("It is not UTF-8 text. Save it as FlexOffer JSON.") from None
    decoder = json.JSONDecoder(object_pairs_hook=as_fields)
    source, at = source.rstrip(), 0
    while at < len(source) or not at:
        space = SPACE.match(source, at)
        try:
            document, at = decoder.raw_decode(source, space.end() if space else at)
        except (ValueError, RecursionError) as error:
            raise InvalidOfferError(f"It is not valid JSON. {error}. Correct it.") from None
        for part in document if isinstance(document, list) else [document]:
            inner = part.get("flexoffer", part) if isinstance(part, dict) else part
            yield from inner if isinstance(inner, list) else [inner]


@dataclass
class _Reader:
    zone: ZoneInfo
    sign: int
    offer_id: str = ""
    noted: dict[str, dict[str, None]] = field(default_factory=lambda: defaultdict(dict))

    def note(self, note: str) -> None:
        self.noted[note][self.offer_id] = None

    def offer(self, message: Any, position: int) -> dict[str, Any] | None:
        self.offer_id = text(message, "id") if isinstance(message, dict) else ""
        if not self.offer_id:
            raise InvalidOfferError(
                f"Offer number {position} has no id. "
                'A FlexOffer message is {"flexOffer": [{"id": ...}, ...]}.'
            )
        try:
            return self._row(one_object(message, "an offer"))
        except ValueError as error:
            raise InvalidOfferError(f"Offer {self.offer_id!r} {error}.") from None

    def _row(self, fields: Fields) -> dict[str, Any] | None:
        if (state := text(fields, "state").lower()) in CLOSED_STATES:
            self.note(f"Left out, as its state is {state}")
            return None
        profile = fields.get(plain("flexOfferProfileConstraints"))
        if profile == []:
            self.note("Left out, as an empty profile withdraws an offer")
            return None
        if not isinstance(profile, list):
            raise ValueError("has no list of flexOfferProfileConstraints. Give its slices")
        step = count(fields, "numSecondsPerInterval", DEFAULT_STEP_SECONDS)
        if step % 60 or step > 86_400:
            raise ValueError(f"has intervals of {step} seconds. Give whole minutes, up to a day")
        parts = [one_object(part, "a slice") for part in profile]
        self._check_constraints([fields, *parts])
        scale = self.sign * _kwh_per_unit(fields)
        # Chapter 2 puts the total among the slices.
        total = plain("totalEnergyConstraint")
        totals = [_bounds(part[total], scale) for part in (fields, *parts) if total in part]
        slices = [
            _bounds(pair, scale)
            for part in parts
            if set(part) != {total}
            for pair in self._intervals(part, step)
        ]
        least, most = [pair[0] for pair in slices], [pair[1] for pair in slices]
        earliest, latest = self._window(fields, step, len(slices))
        return {
            "offer_id": self.offer_id,
            "unit_id": text(fields, "offeredById") or self.offer_id,
            "earliest_start": earliest,
            "latest_start": latest,
            "step_minutes": step // 60,
            "slice_min_kwh": least,
            "slice_max_kwh": most,
            "min_kwh": max((pair[0] for pair in totals), default=sum(least)),
            "max_kwh": min((pair[1] for pair in totals), default=sum(most)),
            "probability": number(fields, "probability", 1),
            "location": text(fields, "locationId"),
        }

    def _check_constraints(self, parts: list[Fields]) -> None:
        names = set().union(*parts)
        for name in UNSUPPORTED:
            if plain(name) in names:
                raise ValueError(f"has a {name}, which flexcast cannot keep. Bound each slice")
        if names.intersection(map(plain, PRICE_LIMITS)):
            self.note("Limits on price and cost are not applied")

    def _intervals(self, part: Fields, step: int) -> list[Any]:
        """The energy constraint of each interval that a slice lasts."""
        listed = part.get(plain("energyConstraintList"))
        if not listed:
            raise ValueError("has a slice with no energyConstraintList. Give its bounds")
        pairs = listed if isinstance(listed, list) else [listed]
        shortest = count(part, "minDuration", count(part, "maxDuration", 1))
        longest = count(part, "maxDuration", shortest)
        if shortest > longest:
            raise ValueError("has a minDuration above its maxDuration. Correct one of them")
        if shortest * step > MAX_DAYS * 86_400:
            raise ValueError(f"has a slice of over {MAX_DAYS} days. Count durations in intervals")
        if len(pairs) > 1 and not shortest <= len(pairs) <= longest:
            raise ValueError(
                f"has {len(pairs)} energy constraints in a slice whose duration is {shortest}. "
                "Give one for each interval"
            )
        if shortest < longest:
            self.note("A slice that may stretch is held to one duration")
        if len(pairs) == 1 < shortest:
            self.note("The bounds of a slice of several intervals are taken for each interval")
        return pairs if len(pairs) > 1 else pairs * shortest

    def _window(self, fields: Fields, step: int, slices: int) -> tuple[int, int]:
        """The first and last start, in seconds, that keep the limits on both start and end."""
        first = self._time(fields, "startAfter", step)
        if first is None and (created := self._time(fields, "creation", step)) is not None:
            first = created + -created % step
            self.note("With no startAfterTime, an offer may start once it is created")
        if first is None:
            raise ValueError("has no startAfterTime. Give its earliest start")
        if (end_after := self._time(fields, "endAfter", step)) is not None:
            first += max(0, -((first - end_after) // step) - slices) * step
        last = self._time(fields, "startBefore", step)
        if (end_before := self._time(fields, "endBefore", step)) is not None:
            if (in_time := end_before - slices * step) < first:
                raise ValueError("cannot finish by its endBeforeTime. Allow it longer")
            last = in_time if last is None else min(last, in_time)
        if last is None:
            self.note("With no startBeforeTime, an offer starts at its earliest")
            last = first
        return first, last - (last - first) % step

    def _time(self, fields: Fields, stem: str, step: int) -> int | None:
        if plain(f"{stem}Time") in fields:
            seconds, is_local = instant(fields, f"{stem}Time", self.zone)
            if is_local:
                self.note(f"Times with no offset are read in {self.zone.key}")
            return seconds
        if plain(f"{stem}Interval") in fields:
            if (seconds := count(fields, f"{stem}Interval") * step) >= 2**32:
                raise ValueError(f"has a {stem}Interval past 2099. Count intervals from 1970")
            return seconds
        return None


def _kwh_per_unit(fields: Fields) -> float:
    unit, multiplier = text(fields, "unit") or "Wh", text(fields, "multiplier")
    kind = text(fields, "flexOfferProfileType") or "activeEnergy"
    # As in the specification, a unit of Wh with no multiplier means kWh.
    prefix = (multiplier + unit[:-2] or "k").replace("K", "k")
    if unit[-2:].lower() != "wh" or prefix not in KWH_PER_WH or plain(kind) != "activeenergy":
        raise ValueError(f"is {kind} in {multiplier}{unit}. Give active energy in Wh, kWh or MWh")
    return KWH_PER_WH[prefix]


def _bounds(value: Any, scale: float) -> tuple[float, float]:
    fields = one_object(value, "an energy constraint")
    lower, upper = (number(fields, name) * scale + 0.0 for name in ("lower", "upper"))
    return (lower, upper) if scale > 0 else (upper, lower)
