"""Run the Great Expectations checkpoints on frames, and describe each result."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from pipelines.quality.project import (
    CONFIG,
    checkpoint_for,
    great_expectations,
    naming_bad_file,
    open_project,
    suite_path,
)
from pipelines.quality.suites import SUITES, suite_parameters
from storage.workspace import Workspace

ROW_NAMES = {"readings": "meters"}


@dataclass(frozen=True)
class CheckResult:
    """The outcome of one expectation. `check` says what must hold, and `found` may name homes."""

    table: str
    check: str
    is_met: bool
    severity: str  # critical, warning or info
    found: str

    @property
    def stops_run(self) -> bool:
        return not self.is_met and self.severity == "critical"

    @property
    def status(self) -> str:
        return "passed" if self.is_met else "failed" if self.stops_run else self.severity

    def __str__(self) -> str:
        return f"{self.table}: {self.check}." + (f" {self.found}." if self.found else "")


def run_checks(
    workspace: Workspace, frames: Mapping[str, pd.DataFrame], run_name: str | None = None
) -> tuple[list[CheckResult], list[str]]:
    """Return each check's result, and a note for each suite that lacks some of flexcast's checks.

    With a `run_name`, the checkpoints store their results, take their actions and update Data
    Docs. Without one, their suites are only tried.
    """
    run_id = great_expectations().RunIdentifier(run_name, datetime.now(UTC))
    outcomes, notes, pages = list[CheckResult](), list[str](), list[Any]()
    with open_project(workspace) as context:
        checkpoints = {table: checkpoint_for(context, table) for table in frames}
        for table, checkpoint in checkpoints.items():
            rows = frames[table].reset_index(drop=True)
            batch = {"dataframe": rows}
            parameters = suite_parameters(workspace.settings.quality, rows)
            with naming_bad_file(suite_path(context, table)):
                if run_name:
                    stored = checkpoint.run(batch, parameters, run_id).run_results
                    pages += [*stored, *(key.expectation_suite_identifier for key in stored)]
                    validations = list(stored.values())
                else:
                    validations = [
                        each.data.get_batch(batch).validate(
                            each.suite, expectation_parameters=parameters
                        )
                        for each in checkpoint.validation_definitions
                    ]
            results = [each.to_json_dict() for found in validations for each in found.results]
            outcomes += [check_result(table, result, rows) for result in results]
            if missing := _missing_checks(table, results):
                notes.append(
                    f"The suite {table} no longer checks that: {'; '.join(missing)}. "
                    f"Delete gx/expectations/{table}.json to get flexcast's own again."
                )
        if pages:
            with naming_bad_file(Path(context.root_directory, CONFIG)):
                context.build_data_docs(resource_identifiers=pages)
    return outcomes, notes


def check_result(
    table: str, result: dict[str, Any], rows: pd.DataFrame | None = None
) -> CheckResult:
    """Return the outcome in an expectation's result, with examples if the `rows` are given."""
    config = result["expectation_config"]
    given = [f"{key} {value}" for key, value in config["kwargs"].items() if key != "batch_id"]
    unnamed = f"{config['type'].replace('_', ' ').capitalize()} ({', '.join(given)})"
    name = (config.get("description") or unnamed).rstrip(".")
    severity = str(config.get("severity") or "critical")
    return CheckResult(table, name, bool(result["success"]), severity, _found(table, result, rows))


def _found(table: str, result: dict[str, Any], rows: pd.DataFrame | None) -> str:
    # An expectation that crashes comes back as merely unmet, and would blame the data.
    errors = result.get("exception_info") or {}
    for error in (errors, *errors.values()):
        if isinstance(error, dict) and error.get("raised_exception"):
            cause = " ".join(str(error["exception_message"]).split()).rstrip(".")
            return f"It could not run, so look at the suite: {cause}"
    figures, arguments = result["result"], result["expectation_config"]["kwargs"]
    if "unexpected_count" not in figures:
        lacking = figures.get("details", {}).get("mismatched", {}).get("missing")
        if lacking:
            return f"Missing: {', '.join(lacking)}"
        value = figures.get("observed_value")
        return "" if result["success"] and isinstance(value, list) else f"Found: {value}"[:200]
    judged = figures["element_count"] - (figures.get("missing_count") or 0)
    if not (count := figures["unexpected_count"]):
        return "" if judged else "There was nothing to judge"
    if values := figures.get("partial_unexpected_list") if rows is None else None:
        return "; ".join(map(str, values))
    text = f"Not so for {count:,} of {judged:,} {ROW_NAMES.get(table, table)}"
    key = "event_id" if table == "events" else "unit_id"
    places = figures.get("partial_unexpected_index_list", [])[:3]
    if rows is not None and key in rows and places and isinstance(places[0], int):
        text += f", such as {', '.join(map(str, rows[key][places]))}"
    allowed = int(judged * (1 - arguments.get("mostly", 1)) + 1e-9)
    return f"{text}; the limit is {allowed:,}" if allowed else text


def _missing_checks(table: str, results: list[dict[str, Any]]) -> list[str]:
    """Return the built-in checks for which no expectation of their kind ran on their column."""
    configs = [result["expectation_config"] for result in results]
    ran = {(each["type"].replace("_", ""), each["kwargs"].get("column")) for each in configs}
    return [
        check.description
        for check in SUITES[table]
        if (check.expectation.lower(), check.arguments.get("column")) not in ran
    ]
