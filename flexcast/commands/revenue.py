"""The commands about operators: their products, what they will pay, and the files they take."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from flexcast.commands.options import (
    AsFormat,
    Direction,
    First,
    HomeOnly,
    Last,
    WorkspaceOptions,
    day_option,
)
from flexcast.commands.output import log_progress, print_rows, write_csv
from storage.errors import BadInputError

if TYPE_CHECKING:
    from pipelines.settle.revenue.metering import OperatorUnit

RevenueRows = Literal["month", "event", "half-hour", "meter"]
Out = Annotated[Path, Option(metavar="FILE.csv", help="The file to write.")]


@dataclass(frozen=True, kw_only=True)
class UnitOptions:
    """The options that name an operator's unit."""

    product: Annotated[str, Option(metavar="NAME", help="The product that the unit provides.")]
    location: Annotated[str, Option(help="The unit's GSP Group, GSP or zone.")] = "all"
    direction: Annotated[
        Direction,
        Option(help="Which way the unit moves demand, on which a generator's baseline depends."),
    ] = "turn_down"

    def open(self, options: WorkspaceOptions) -> "OperatorUnit":
        from pipelines.settle.baselines.portfolio import SettlementPortfolio
        from pipelines.settle.revenue.metering import OperatorUnit
        from storage.products import load_product

        portfolio = SettlementPortfolio.open(options.open())
        product = load_product(portfolio.workspace.home, self.product)
        return OperatorUnit(portfolio, product, self.location, self.direction)


def products(
    options: HomeOnly,
    name: Annotated[str | None, Argument(help="The product whose rules to show.")] = None,
    as_format: AsFormat = "table",
) -> None:
    """List the products by whose rules operators pay, or show the rules of one."""
    import pandas as pd

    from pipelines.settle.baselines.methods import operator_method
    from storage.products import load_product, product_names
    from storage.workspace import Workspace

    home = options.folder
    known = [load_product(home, each) for each in ([name] if name else product_names(home))]
    workspace = Workspace(home, options.settings(), options.overrides)  # it need not exist yet
    for product in known:
        operator_method(workspace, product)
    if not name:
        rows = [each.model_dump(include={"name", "title", "baseline"}) for each in known]
    else:
        (product,) = known
        rules = product.model_dump(mode="json", exclude={"name", "unconfirmed"}, exclude_none=True)
        rows = [
            {"key": key, "note": "not confirmed" * (key in product.unconfirmed), "value": value}
            for key, value in _flattened(rules)
        ]
    print_rows(pd.DataFrame(rows), as_format)


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def revenue(
    options: WorkspaceOptions,
    by: Annotated[RevenueRows, Option(help="What each row stands for.")] = "month",
    first: First = None,
    last: Last = None,
    as_format: AsFormat = "table",
) -> None:
    """Print what operators will pay, what customers are owed and the margin, keeping nothing."""
    import pandas as pd

    from pipelines.settle.daily import summarise
    from pipelines.settle.revenue.report import RevenueReport
    from pipelines.settle.revenue.strikes import strike_warnings
    from pipelines.settle.versions import SettlementResult, settle_events
    from storage.marts import Marts

    first, last = first or date.min, last or date.max
    if last < first:
        raise BadInputError(f"There is no day from {first} to {last}. Put --from before --to.")
    with options.sandbox() as workspace:
        settled = settle_events(workspace)
        report = (
            RevenueReport.of_months(workspace, first, last)
            if by == "month"
            else RevenueReport(workspace, first, last)
        )
        notes = summarise(SettlementResult(report.versions, notes=settled.notes))[1]
        notes += report.notes(with_fees=by == "month")
        if settled.changed:
            notes.append(
                f"The API lacks the latest figures of some events ({len(settled.changed):,}) "
                "until `flexcast settle` or the daily job has run."
            )
        notes += strike_warnings(workspace, last).values()
        notes += Marts.open(workspace).version.notes
        log_progress("revenue", f"events: {len(report.versions):,}", notes)
        if by == "meter":
            frames = report.meters()
            print_rows(pd.concat(frames) if as_format == "table" else frames, as_format)
            return
        tables = {"month": report.months, "event": report.events, "half-hour": report.half_hours}
        rows = tables[by]()
    if as_format == "table" and len(rows):
        # Unknown money stays, as a blank.
        rows = rows.loc[:, rows.notna().any() | rows.columns.isin(["revenue", "payment", "margin"])]
    print_rows(rows, as_format)


def readings(
    options: HomeOnly,
    unit: UnitOptions,
    first: Annotated[date, day_option("--from", "The first local day.")],
    last: Annotated[date, day_option("--to", "The last local day, which is included.")],
    out: Out,
    power: Annotated[bool, Option("--power", help="Write kW, and not kWh.")] = False,
    fill: Annotated[
        bool, Option("--fill", help="Put a meter's baseline where it has no sound reading.")
    ] = False,
) -> None:
    """Write a unit's readings as Flexible Power takes them: UTC end stamps, demand negative."""
    from pipelines.settle.revenue.flexible_power import readings_file

    chosen = unit.open(options)
    steps = chosen.steps(first, last).query("meters > 0")
    has_gap = steps["unread"] > 0
    # A sum that lacks a meter would be paid as if that home had switched everything off.
    is_kept = (
        steps["metered_kwh"].notna() & (steps["unread"] < steps["meters"]) if fill else ~has_gap
    )
    if not is_kept.any():
        raise BadInputError(
            f"No interval from {first} to {last} has a sound reading from each of the unit's "
            "meters. Load the readings, give an enrolled_to to any meter that has gone, "
            "or see --fill."
        )
    write_csv(out, readings_file(steps[is_kept], chosen.product.step_minutes, as_power=power))
    counts = {
        "Intervals that are left out, as meters have no sound reading": (~is_kept).sum(),
        "Intervals in which a baseline stands in for a reading": (is_kept & has_gap).sum(),
    }
    notes = [f"{what}: {count:,}." for what, count in counts.items() if count]
    line = f"{out} has {is_kept.sum():,} intervals of {steps['meters'].max():,} meters"
    log_progress("operator", line, notes)


def baseline(
    options: HomeOnly,
    unit: UnitOptions,
    first: Annotated[date, day_option("--from", "The first of the seven local days.")],
    out: Out,
) -> None:
    """Write a week of a unit's baseline, by the product's method, as Flexible Power takes it."""
    from pipelines.settle.revenue.flexible_power import baseline_file

    chosen = unit.open(options)
    steps, method = chosen.steps(first, first + timedelta(6)), chosen.product.baseline
    if len(lacking := steps.index[steps["baseline_kwh"].isna() | (steps["meters"] == 0)]):
        day = chosen.portfolio.calendar.day_of(lacking[0])
        raise BadInputError(
            f"The unit has no whole baseline on {day}. To see which meters lack one, run "
            f"`flexcast baseline --method {method} --date {day}`. If one has gone, "
            "give it an enrolled_to in `units`."
        )
    write_csv(out, baseline_file(steps, chosen.product.step_minutes))
    log_progress("operator", f"{out} has the {method} baseline of {steps['meters'].max():,} meters")


def nominations(
    options: HomeOnly,
    unit: UnitOptions,
    first: First = None,
    last: Last = None,
    as_format: AsFormat = "table",
) -> None:
    """Print each month's error in a unit's nominated baseline, against the network's limits."""
    from pipelines.settle.revenue.nominations import nomination_check

    print_rows(nomination_check(unit.open(options), first or date.min, last or date.max), as_format)
