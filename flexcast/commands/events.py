"""The commands that settle events, and explain and audit their baselines."""

from collections.abc import Iterator
from datetime import date
from typing import TYPE_CHECKING, Annotated, Literal

from typer import BadParameter, Option

from flexcast.commands.options import AsFormat, Chart, Day, Last, WorkspaceOptions, day_option
from flexcast.commands.output import log_progress, print_rows, printable, save_chart

if TYPE_CHECKING:
    import pandas as pd

    from storage.settlements import SettlementVersion
    from storage.workspace import Workspace

AUDITED_METHODS = [
    *("regression", "actual-sun", "bl01", "bl01-adjusted", "mid-8-of-10", "mid-8-of-10-adjusted")
]
PLACEBO_DAYS = 90
# Too wide for a terminal; CSV and JSON have them.
WIDE_COLUMNS = [
    *("end", "method", "level", "settled_at", "payment_rule", "missing_half_hours"),
    *("provisional_units", "units_without_baseline", "floored_change_kwh", "revenue_change"),
    *("units_missing_data", "customer_id", "homes", "idle_homes", "shared_homes"),
]

SettlementRows = Literal["unit", "half-hour", "region", "event", "version"]
MethodName = Annotated[
    str | None,
    Option(metavar="NAME", help="The baseline method, such as bl01; by default the settings'."),
]


def baseline(
    options: WorkspaceOptions,
    method: MethodName = None,
    day: Day = None,
    unit: Annotated[str | None, Option(metavar="ID", help="Print this unit alone.")] = None,
    explain: Annotated[
        bool, Option("--explain", help="Say which days and terms made the unit's baseline.")
    ] = False,
    chart: Chart = None,
    as_format: AsFormat = "table",
) -> None:
    """Print a day's settlement baseline for each unit and half hour, or explain one unit's."""
    from pipelines.inputs.latest import latest_delivery_day
    from pipelines.settle.baselines.day import baseline_rows
    from pipelines.settle.baselines.methods import find_method
    from pipelines.settle.baselines.portfolio import SettlementPortfolio
    from studies.explain.explanation import explain_baseline

    workspace = options.open()
    portfolio = SettlementPortfolio.open(workspace)
    day = day or latest_delivery_day(workspace, portfolio.marts)
    notes = portfolio.marts.version.notes
    if unit is None and len(portfolio.units) == 1:
        unit = portfolio.units["unit_id"][0]
    if not explain and chart is None:
        chosen = find_method(workspace, method or workspace.settings.settlement.method)
        log_progress("baseline", f"{day} by {chosen.name}", notes)
        print_rows(baseline_rows(portfolio, chosen, day, unit), as_format)
        return
    if unit is None:
        raise BadParameter("name the unit to explain, with --unit.", param_hint="--explain")

    explanation = explain_baseline(portfolio, unit, day, method)
    if chart is not None:
        from studies.explain.chart import explanation_chart

        save_chart(explanation_chart(explanation), chart)
        log_progress("baseline", f"the chart is in {chart}")
    if as_format == "table":
        print("\n".join(map(printable, explanation.lines())), end="\n\n")
        rows = explanation.half_hours.drop(columns="unit_id").dropna(axis="columns", how="all")
    else:
        log_progress("baseline", explanation.lines()[0], notes)
        rows = explanation.rows()
    print_rows(rows, as_format)


def settle(
    options: WorkspaceOptions,
    method: MethodName = None,
    event: Annotated[
        str | None, Option(metavar="ID", help="The event, by default all that have ended.")
    ] = None,
    by: Annotated[SettlementRows, Option(help="What each row stands for.")] = "unit",
    version: Annotated[
        int | None, Option(help="Print this version of the event, and settle nothing.")
    ] = None,
    as_format: AsFormat = "table",
) -> None:
    """Work out what each unit delivered and is paid, with a new version of whatever has changed."""
    import pandas as pd

    from pipelines.settle.daily import settle_now
    from pipelines.settle.results import find_version

    if version is not None and event is None:
        raise BadParameter("name the event too, with --event.", param_hint="--version")
    workspace = options.open()
    if event is not None and version is not None:
        versions = [find_version(workspace, event, method, version)]
    else:
        versions = settle_now(workspace, method, event).versions
    frames = _settlement_frames(workspace, versions, by)
    if as_format == "table":
        # One frame, so that the columns line up.
        rows = pd.concat(frames, ignore_index=True).drop(columns=WIDE_COLUMNS, errors="ignore")
        print_rows(rows.dropna(axis="columns", how="all") if len(rows) else rows, as_format)
    else:
        print_rows(frames, as_format)


def _settlement_frames(
    workspace: "Workspace", versions: list["SettlementVersion"], by: SettlementRows
) -> Iterator["pd.DataFrame"]:
    import pandas as pd

    from pipelines.settle import results

    if by == "version":
        yield results.history_rows(workspace, versions)
    elif by in ("region", "event"):
        rows = results.total_rows(versions)
        yield rows[rows["level"] == ("region" if by == "region" else "portfolio")]
    elif by == "unit" and versions:
        yield from (results.unit_rows(workspace, version) for version in versions)
    elif any(version.parts for version in versions):
        for version in versions:
            yield from results.half_hour_rows(workspace, version)
    else:
        columns = results.UNIT_COLUMNS if by == "unit" else results.HALF_HOUR_COLUMNS
        yield pd.DataFrame(columns=columns)


def audit(
    options: WorkspaceOptions,
    method: Annotated[
        list[str] | None, Option(metavar="NAME", help="A baseline method to audit; it may repeat.")
    ] = None,
    effects: Annotated[
        bool, Option("--effects", help="Estimate each real event's effect against control homes.")
    ] = False,
    first: Annotated[
        date | None,
        day_option("--from", f"The first day; placebos default to {PLACEBO_DAYS} days."),
    ] = None,
    last: Last = None,
    confidence: Annotated[
        float, Option(min=0.5, max=0.999, help="The level of the effects' confidence intervals.")
    ] = 0.95,
    chart: Chart = None,
    as_format: AsFormat = "table",
) -> None:
    """Settle placebo events on quiet days, to find each method's bias, error and false payments."""
    from pipelines.inputs.latest import days_read
    from pipelines.settle.baselines.methods import find_method
    from studies.audit.chart import effects_chart, placebo_chart
    from studies.audit.effects import REFERENCE_METHOD, event_effects
    from studies.audit.placebos import AuditPortfolio, placebo_audit
    from studies.backtest.common import progress_bar

    if effects and len(method or []) > 1:
        raise BadParameter("effects are measured from one method.", param_hint="--method")
    workspace = options.open()
    portfolio, paid_method = AuditPortfolio.open(workspace), workspace.settings.settlement.method
    names = method or ([REFERENCE_METHOD] if effects else [paid_method, *AUDITED_METHODS])
    methods = [find_method(workspace, name) for name in dict.fromkeys(names)]
    for chosen in methods:
        portfolio.check_inputs(chosen)
    first = first or (date.min if effects else None)
    first, last = days_read(workspace, portfolio.marts, first, last, PLACEBO_DAYS)

    notes = portfolio.marts.version.notes
    if effects:
        line = f"effects with {confidence:.1%} intervals, from {methods[0].name}"
        log_progress("audit", line, notes)
        rows = event_effects(portfolio, methods[0], first, last, confidence)
    else:
        log_progress("audit", f"a placebo on each quiet day from {first} to {last}", notes)
        total = ((last - first).days + 1) * len(portfolio.marts.shards)
        with progress_bar("Placebos", total) as advance:
            rows = placebo_audit(portfolio, methods, first, last, advance)
    print_rows(rows, as_format)
    if chart is not None:
        draw = effects_chart if effects else placebo_chart
        save_chart(draw(rows, is_simulated=portfolio.marts.version.is_simulated), chart)
