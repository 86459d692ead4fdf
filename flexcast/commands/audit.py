"""`flexcast audit`."""

from datetime import date, timedelta
from pathlib import Path
from typing import Annotated

import typer

from flexcast.commands.options import (
    AsFormat,
    Country,
    Data,
    Format,
    Home,
    Timezone,
    open_workspace,
    parse_day,
)

METHODS = ["regression", "bl01", "bl01-adjusted", "mid-8-of-10", "mid-8-of-10-adjusted"]
PLACEBO_DAYS = 90


def _day(name: str, help: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        name, parser=parse_day, metavar="YYYY-MM-DD", help=help
    )
    return option


def audit(
    method: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A method to audit; give it for each.")
    ] = None,
    effects: Annotated[
        bool, typer.Option("--effects", help="Estimate each real event's effect against controls.")
    ] = False,
    first: Annotated[
        date | None, _day("--from", f"The first day. Placebos default to {PLACEBO_DAYS} days.")
    ] = None,
    last: Annotated[date | None, _day("--to", "The last day, by default the data's.")] = None,
    confidence: Annotated[
        float, typer.Option(min=0.5, max=0.999, help="The level of the effects' intervals.")
    ] = 0.95,
    chart: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw the result: PNG, SVG or PDF.")
    ] = None,
    as_format: AsFormat = Format.TABLE,
    data: Data = None,
    home: Home = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """Settle placebo events on quiet days: each method's bias, its error, and what it pays for."""
    from flexcast.commands.output import print_rows
    from pipelines.inputs.latest import last_whole_day
    from pipelines.settle.baselines.methods import method_named
    from storage.errors import BadInputError
    from storage.runs import log_progress
    from studies.audit.chart import effects_chart, placebo_chart
    from studies.audit.effects import REFERENCE_METHOD, event_effects
    from studies.audit.placebos import PlaceboPortfolio, placebo_audit
    from studies.backtest.common import progress_bar
    from studies.explain.chart import check_chart_path, save_chart

    if effects and len(method or []) > 1:
        raise typer.BadParameter("effects are measured from one method.", param_hint="--method")
    if chart is not None:
        check_chart_path(chart)
    workspace = open_workspace(data)
    portfolio = PlaceboPortfolio.open(workspace)
    usual = [REFERENCE_METHOD] if effects else [workspace.settings.settlement.method, *METHODS]
    methods = [method_named(workspace, name) for name in dict.fromkeys(method or usual)]
    for chosen in methods:
        portfolio.check_inputs(chosen)
    opening, closing = portfolio.marts.range_starts[0], last_whole_day(workspace, portfolio.marts)
    last = min(last or closing, closing)
    first = max(first or (opening if effects else last - timedelta(PLACEBO_DAYS - 1)), opening)
    if last < first:
        raise BadInputError(
            f"There is no day from {first} to {last}. Put --from before --to, and both within "
            f"the readings, which end on {closing}."
        )

    is_simulated = portfolio.marts.version.is_simulated
    notes = ["The data is simulated."] if is_simulated else []
    if effects:
        log_progress(
            "audit", f"effects with {confidence:.1%} intervals, from {methods[0].name}", notes
        )
        rows = event_effects(portfolio, methods[0], first, last, confidence)
    else:
        log_progress("audit", f"a placebo on each quiet day from {first} to {last}", notes)
        total = ((last - first).days + 1) * len(portfolio.marts.shards)
        with progress_bar("Placebos", total) as advance:
            rows = placebo_audit(portfolio, methods, first, last, advance)
    print_rows(rows, as_format)
    if chart is not None:
        draw = effects_chart if effects else placebo_chart
        save_chart(draw(rows, is_simulated=is_simulated), chart)
