"""The values of a FlexOffer message. A fault is a ValueError that ends "Offer 'a' ..."."""

import math
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

Fields = dict[str, Any]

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
FIRST_YEAR, LAST_YEAR = 1990, 2099


@lru_cache(maxsize=1024)
def plain(name: str) -> str:
    name = "".join(filter(str.isalnum, name)).lower()
    return SYNONYMS.get(name, name)


def as_fields(pairs: list[tuple[str, Any]]) -> Fields:
    """A JSON object under plain names, without its nulls."""
    fields: Fields = {}
    for name, value in pairs:
        if value is not None and fields.setdefault(plain(name), value) != value:
            fields[REPEATED] = name
    return fields


def one_object(value: Any, name: str) -> Fields:
    value = _alone(value)
    if not isinstance(value, dict):
        raise ValueError(f"has {_shown(value)} as {name}. Give an object")
    if REPEATED in value:
        raise ValueError(f"gives {value[REPEATED]} twice, with different values. Keep one")
    return value


def text(fields: Fields, name: str) -> str:
    """Empty where the field is absent, or is an object such as a pair of coordinates."""
    value = fields.get(plain(name), "")
    return "" if isinstance(value, dict | list) else str(value).strip()


def number(fields: Fields, name: str, default: float | None = None) -> float:
    value = _alone(fields.get(plain(name), default))
    if value is None:
        raise ValueError(f"has no {name}. Give one")
    try:
        # The specification's own examples put numbers in quotes.
        parsed = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        parsed = math.nan
    if not math.isfinite(parsed):
        raise ValueError(f"has {_shown(value)} as {name}. Give a number such as 1.5")
    return parsed


def count(fields: Fields, name: str, default: int | None = None) -> int:
    value = number(fields, name, default)
    if value < 1 or value % 1:
        raise ValueError(f"has {value:g} as {name}. Give a whole number, from 1 up")
    return int(value)


def instant(fields: Fields, name: str, zone: ZoneInfo) -> tuple[int, bool]:
    """Seconds since 1970, and whether the time lacked an offset and was read in `zone`."""
    value = fields[plain(name)]
    try:
        parsed = datetime.fromisoformat(str(value).strip().upper())
    except ValueError:
        parsed = None
    if parsed is None or not FIRST_YEAR <= parsed.year <= LAST_YEAR:
        raise ValueError(
            f"has {_shown(value)} as {name}. Give a time such as 2025-01-14T18:00:00Z, "
            f"from {FIRST_YEAR} to {LAST_YEAR}"
        )
    is_local = parsed.tzinfo is None
    if is_local:
        parsed = parsed.replace(tzinfo=zone)
        if parsed.astimezone(UTC) != parsed.replace(fold=1).astimezone(UTC):
            raise ValueError(
                f"has {_shown(value)} as {name}, which a clock change in {zone.key} "
                "repeats or skips. Add its offset"
            )
    return round(parsed.timestamp()), is_local


def _alone(value: Any) -> Any:
    # The specification's example of a total wraps both the object and its numbers in lists.
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def _shown(value: Any) -> str:
    return f"{value!r:.40}"
