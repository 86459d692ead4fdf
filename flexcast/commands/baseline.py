"""`flexcast baseline`."""

from pathlib import Path
from typing import Annotated

import typer

from flexcast.commands.options import (
    AsFormat,
    Country,
    Data,
    Day,
    Format,
    Home,
    Timezone,
    open_workspace,
)

MethodName = Annotated[
    str | None,
    typer.Option(
        "--method",
        metavar="NAME",
        help="Such as bl01, bl01-adjusted, mid-8-of-10 or regression. By default, the setting's.",
    ),
]


def baseline(
    method: MethodName = None,
    day: Day = None,
    unit: Annotated[str | None, typer.Option(metavar="ID", help="One unit alone.")] = None,
    explain: Annotated[
        bool, typer.Option("--explain", help="Say which days and terms made --unit's baseline.")
    ] = False,
    chart: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw the explanation: PNG, SVG or PDF.")
    ] = None,
    as_format: AsFormat = Format.TABLE,
    data: Data = None,
    home: Home = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """Print a day's settlement baseline for each unit and half hour, or explain one unit's."""
    from flexcast.commands.output import CONTROL, print_rows
    from pipelines.inputs.latest import latest_delivery_day
    from pipelines.settle.baselines.day import baseline_rows
    from pipelines.settle.baselines.methods import method_named
    from pipelines.settle.baselines.portfolio import SettlementPortfolio
    from storage.runs import log_progress
    from studies.explain.explanation import explain_baseline

    workspace = open_workspace(data)
    portfolio = SettlementPortfolio.open(workspace)
    day = day or latest_delivery_day(workspace, portfolio.marts)
    simulated = ["The data is simulated."] if portfolio.marts.version.is_simulated else []
    if unit is None and len(portfolio.units) == 1:
        unit = portfolio.units["unit_id"][0]
    if not explain and chart is None:
        chosen = method_named(workspace, method or workspace.settings.settlement.method)
        log_progress("baseline", f"{day} by {chosen.name}", simulated)
        print_rows(baseline_rows(portfolio, chosen, day, unit), as_format)
        return
    if unit is None:
        raise typer.BadParameter("name the unit to explain, with --unit.", param_hint="--explain")

    explanation = explain_baseline(workspace, unit, day, method)
    if chart is not None:
        from studies.explain.chart import explanation_chart, save_chart

        save_chart(explanation_chart(explanation), chart)
        log_progress("baseline", f"the chart is in {chart}")
    if as_format == Format.TABLE:
        print("\n".join(CONTROL.sub(" ", line) for line in explanation.lines()), end="\n\n")
        rows = explanation.half_hours.drop(columns="unit_id").dropna(axis="columns", how="all")
        print_rows(rows, as_format)
    else:
        log_progress("baseline", explanation.lines()[0], simulated)
        print_rows(explanation.rows(), as_format)
