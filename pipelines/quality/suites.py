"""The default suites. They are copied into a workspace, where the user may edit them."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from features.meter_faults import LOOKBACK_DAYS
from storage.settings.quality import QualitySettings

UNIT_COLUMNS = ["unit_id", "asset_class", "gsp_group", "homes", "shard", "is_control"]
EVENT_COLUMNS = ["event_id", "start", "end", "direction", "status", "first_date", "last_date"]
MIN_LAST_DAY_PCT = 90
# This suite is not part of the gate. It shows in Data Docs the files that ingest refused.
FILES = "files"


@dataclass(frozen=True)
class BuiltInCheck:
    """An expectation's class in `great_expectations.expectations`, its name and its arguments."""

    expectation: str
    description: str
    arguments: dict[str, Any]


def _parameter(name: str) -> dict[str, str]:
    return {"$PARAMETER": name}


def _schema(row: str, key: str, columns: list[str]) -> list[BuiltInCheck]:
    return [
        BuiltInCheck(
            "ExpectTableColumnsToMatchSet",
            f"Every {row} has the columns that the models read (schema)",
            {"column_set": columns, "exact_match": False},
        ),
        BuiltInCheck(
            "ExpectColumnValuesToBeUnique",
            f"Every {row} has an id of its own (schema)",
            {"column": key},
        ),
    ]


def _most_meters(description: str, column: str, **limits: object) -> BuiltInCheck:
    arguments = {"column": column, "mostly": _parameter("min_share_of_meters"), **limits}
    return BuiltInCheck("ExpectColumnValuesToBeBetween", f"Most meters {description}", arguments)


SUITES = {
    "units": _schema("unit", "unit_id", UNIT_COLUMNS),
    "events": _schema("event", "event_id", EVENT_COLUMNS),
    "readings": [
        BuiltInCheck(
            "ExpectTableRowCountToBeBetween",
            f"Some enrolled meter has a reading in the last {LOOKBACK_DAYS} days (freshness)",
            {"min_value": 1},
        ),
        _most_meters("have a reading on the last day (freshness)", "age_days", max_value=0),
        _most_meters(
            "have no large gap on the last day (completeness)",
            "last_day_pct",
            min_value=MIN_LAST_DAY_PCT,
        ),
        _most_meters(
            "have enough whole days lately (completeness)",
            "whole_days_pct",
            min_value=_parameter("min_whole_days_pct"),
        ),
        _most_meters(
            "are near their usual use on the last day (range)",
            "level_ratio",
            min_value=_parameter("min_level_ratio"),
            max_value=_parameter("max_level_ratio"),
        ),
    ],
    "runs": [
        BuiltInCheck(
            "ExpectColumnMinToBeBetween",
            "Some device has ended a run lately (freshness)",
            {"column": "age_days", "max_value": _parameter("max_runs_age_days")},
        )
    ],
    FILES: [
        BuiltInCheck(
            "ExpectColumnValuesToBeNull",
            "Every file of readings is in the unit that it claims (scale)",
            {"column": "fault"},
        )
    ],
}


def suite_parameters(quality: QualitySettings, rows: pd.DataFrame) -> dict[str, float]:
    """Return the value of each `$PARAMETER` for a batch: the settings, and two that follow."""
    count = max(len(rows), 1)
    # One bad meter never stops a small portfolio, unless it is the only one.
    allowed = max(count * quality.max_bad_meters_pct // 100, min(count - 1, 1))
    return quality.model_dump() | {
        "min_share_of_meters": max(1 - (allowed + 0.5) / count, 0),
        "min_level_ratio": 1 / quality.max_level_ratio,
    }
