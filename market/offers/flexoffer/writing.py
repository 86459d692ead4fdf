"""Write offers as a FlexOffer message: chapter 2's names, in kWh, with consumption positive."""

import json
from collections.abc import Hashable
from datetime import UTC, datetime
from typing import Any

import pandas as pd

# The finest of these that an offer has is its location in the grid.
LOCATION_COLUMNS = ["location", "substation_id", "gsp_group"]


def write_flexoffers(
    offers: pd.DataFrame, created: datetime, schedule: pd.DataFrame | None = None
) -> str:
    """Return the text of a FlexOffer message, with an offer on each line.

    With a `schedule` (`offer_id`, `ts`, `kwh`), the offers in it are written as assigned.
    """
    messages = {row["offer_id"]: _to_message(row, created) for row in offers.to_dict("records")}
    if schedule is not None:
        for offer_id, ts, kwh in schedule[["offer_id", "ts", "kwh"]].itertuples(index=False):
            _assign(messages[offer_id], ts, kwh)
    lines = ",\n".join(json.dumps(message, allow_nan=False) for message in messages.values())
    return f'{{"flexOffer": [\n{lines}\n]}}\n'


def _to_message(row: dict[Hashable, Any], created: datetime) -> dict[str, Any]:
    locations = [row[name] for name in LOCATION_COLUMNS if pd.notna(row.get(name)) and row[name]]
    return {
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


def _assign(message: dict[str, Any], ts: datetime, kwh: float) -> None:
    if "flexOfferSchedule" not in message:
        message["state"] = "assigned"
        message["flexOfferSchedule"] = {
            "startTime": _format_time(ts),
            "numSecondsPerInterval": message["numSecondsPerInterval"],
            "scheduleSlices": [],
        }
    message["flexOfferSchedule"]["scheduleSlices"].append({"duration": 1, "energyAmount": kwh})


def _bounds(lower: float, upper: float) -> dict[str, float]:
    return {"lower": float(lower), "upper": float(upper)}


def _format_time(instant: datetime) -> str:
    return instant.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
