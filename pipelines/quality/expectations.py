"""What a batch must satisfy, as Great Expectations suites."""

import warnings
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
    """The outcome of one expectation. `check` describes its failure, and `found` has examples."""

    table: str
    check: str
    is_met: bool
    found: str

    def __str__(self) -> str:
        return f"{self.table}, {self.check}" + (f" ({self.found})" if self.found else "")


def schema_suite(frame: pd.DataFrame, key: str, columns: list[str]) -> Suite:
    """Return the checks that a mart has the columns that the models read, and a unique key."""
    gxe = _great_expectations().expectations
    return frame, [
        gxe.ExpectTableColumnsToMatchSet(
            column_set=columns, exact_match=False, description="schema: a column is missing"
        ),
        gxe.ExpectColumnValuesToBeUnique(column=key, description=f"schema: {key} repeats"),
    ]


def readings_suite(health: pd.DataFrame, quality: QualitySettings, last_day: str) -> Suite:
    """Return the checks that most meters of `meter_health` are fresh, complete and in range."""
    gxe = _great_expectations().expectations
    meters = len(health)
    allowed = max(meters * quality.max_bad_meters_pct // 100, min(meters - 1, 1))

    def most_meters(column: str, low: float | None, high: float | None, failure: str) -> Any:
        return gxe.ExpectColumnValuesToBeBetween(
            column=column,
            min_value=low,
            max_value=high,
            mostly=max(1 - (allowed + 0.5) / meters, 0),
            description=failure,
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
        failure = f"range: use on {last_day} is over {ratio:g} times more or less than usual"
        expectations.append(most_meters("level_ratio", 1 / ratio, ratio, failure))
    return health, expectations


def freshness_suite(age_days: int, max_age_days: int, failure: str) -> Suite:
    """Return the check that a feed is no older than `max_age_days`."""
    gxe = _great_expectations().expectations
    expectation = gxe.ExpectColumnMinToBeBetween(
        column="age_days", max_value=max_age_days, description=f"freshness: {failure}"
    )
    return pd.DataFrame({"age_days": [age_days]}), [expectation]


def validate(suites: Mapping[str, Suite]) -> list[CheckResult]:
    """Return the outcome of each expectation in the suites, which are given by table."""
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
            is_met, found = bool(result.success), _found(frame, result.result)
            outcomes.append(CheckResult(table, expectation.description, is_met, found))
    return outcomes


def _found(frame: pd.DataFrame, result: Mapping[str, Any]) -> str:
    if not result.get("unexpected_count") or "unit_id" not in frame:
        return ""
    examples = frame.loc[result["partial_unexpected_index_list"][:3], "unit_id"]
    return f"{result['unexpected_count']} of {len(frame)} meters, such as {', '.join(examples)}"


@cache
def _great_expectations() -> Any:
    """Return the library, which is imported late because that takes seconds."""
    try:
        # It imports PySpark if that is installed, which warns about pandas.
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            import great_expectations
    except SystemExit:
        # PySpark takes `python -c` for its own doctests, and would end it as if it had succeeded.
        raise FlexcastError(
            "PySpark cannot be imported under `python -c` without its optional packages. "
            "Run your code as a script, or `pip install 'pyspark[connect]'`."
        ) from None
    return great_expectations
