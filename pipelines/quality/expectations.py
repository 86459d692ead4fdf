"""What a batch must satisfy, as Great Expectations suites."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import pandas as pd

from storage.errors import FlexcastError
from storage.settings.checks import QualitySettings

# Fewer homes than this can all be away, or all be cooking, on the same day.
HOMES_TO_JUDGE_LEVEL = 10
MIN_LAST_DAY_PCT = 90

Suite = tuple[pd.DataFrame, list[Any]]


@dataclass(frozen=True)
class CheckResult:
    table: str
    check: str
    is_met: bool
    found: str


def schema_suite(frame: pd.DataFrame, key: str, columns: list[str]) -> Suite:
    """The columns that the models read from a mart."""
    gxe = _great_expectations().expectations
    return frame, [
        gxe.ExpectTableColumnsToMatchSet(
            column_set=columns, exact_match=False, description="schema: a column is missing"
        ),
        gxe.ExpectColumnValuesToBeUnique(column=key, description=f"schema: {key} repeats"),
    ]


def readings_suite(health: pd.DataFrame, quality: QualitySettings, last_day: str) -> Suite:
    gxe = _great_expectations().expectations
    meters = len(health)
    allowed = max(meters * quality.max_bad_meters_pct // 100, min(meters - 1, 1))

    def most_meters(column: str, least: float | None, most: float | None, otherwise: str) -> Any:
        return gxe.ExpectColumnValuesToBeBetween(
            column=column,
            min_value=least,
            max_value=most,
            mostly=max(1 - (allowed + 0.5) / meters, 0),
            description=otherwise,
        )

    expectations = [
        most_meters("age_days", None, 0, f"freshness: meters have no reading for {last_day}"),
        most_meters(
            "last_day_pct", MIN_LAST_DAY_PCT, None, f"completeness: {last_day} has large gaps"
        ),
        most_meters(
            "whole_days_pct",
            quality.min_whole_days_pct,
            None,
            f"completeness: the {quality.window_days} days to {last_day} have too few whole days",
        ),
    ]
    if health["homes"].sum() >= HOMES_TO_JUDGE_LEVEL:
        ratio = quality.max_level_ratio
        otherwise = f"range: use on {last_day} is over {ratio:g} times more or less than usual"
        expectations.append(most_meters("level_ratio", 1 / ratio, ratio, otherwise))
    return health, expectations


def freshness_suite(age_days: int, most: int, otherwise: str) -> Suite:
    gxe = _great_expectations().expectations
    expectation = gxe.ExpectColumnMinToBeBetween(
        column="age_days", max_value=most, description=f"freshness: {otherwise}"
    )
    return pd.DataFrame({"age_days": [age_days]}), [expectation]


def validate(suites: Mapping[str, Suite]) -> list[CheckResult]:
    gx = _great_expectations()
    from great_expectations.data_context.types.base import ProgressBarsConfig

    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    source = context.data_sources.add_pandas("marts")
    outcomes = []
    for table, (frame, expectations) in suites.items():
        definition = source.add_dataframe_asset(table).add_batch_definition_whole_dataframe("run")
        batch = definition.get_batch({"dataframe": frame})
        for expectation in expectations:
            result = batch.validate(expectation)
            # An expectation that crashes comes back as merely unmet, and would blame the data.
            if "exception_traceback" in str(result.exception_info) and not result.result:
                raise FlexcastError(f"A check on {table} could not run: {result.exception_info}")
            found = _found(frame, result.result)
            outcomes.append(
                CheckResult(table, expectation.description, bool(result.success), found)
            )
    return outcomes


def _found(frame: pd.DataFrame, result: Mapping[str, Any]) -> str:
    if not result.get("unexpected_count") or "unit_id" not in frame:
        return ""
    examples = frame.loc[result["partial_unexpected_index_list"][:3], "unit_id"]
    return f"{result['unexpected_count']} of {len(frame)} meters, such as {', '.join(examples)}"


@cache
def _great_expectations() -> Any:
    """It imports PySpark if it can, which is slow, and can end a process that has no script."""
    loaded = [name for name in sys.modules if name.partition(".")[0] == "pyspark"]
    hidden = {name: sys.modules.pop(name) for name in loaded}
    sys.modules["pyspark"] = None  # type: ignore[assignment]
    try:
        import great_expectations
    finally:
        del sys.modules["pyspark"]
        sys.modules.update(hidden)
    return great_expectations
