"""`flexcast schedule`."""

import math
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from flexcast.commands.options import AsFormat, Format, Home, Timezone


class ScheduleObjective(StrEnum):
    SPOT = "spot"
    IMBALANCE_COST = "imbalance-cost"
    IMBALANCE_VOLUME = "imbalance-volume"
    COMFORT = "comfort"


class Solver(StrEnum):
    HIGHS = "highs"
    GREEDY = "greedy"


def _flag(name: str, help: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(name, help=help)
    return option


def _limit(text: str) -> tuple[float, str | None]:
    location, is_named, number = text.rpartition("=")
    try:
        kw = float(number)
    except ValueError:
        kw = math.nan
    if not 0 <= kw < math.inf:
        raise typer.BadParameter(
            f"{text!r} is not a limit such as 50 or LOCATION=50.", param_hint="--limit-kw"
        )
    return kw, location if is_named else None


def schedule(
    offers: Annotated[Path, typer.Argument(metavar="OFFERS.json", help="FlexOffer JSON.")],
    prices: Annotated[Path, typer.Option(metavar="FILE", help="A table of prices.")],
    objective: Annotated[
        ScheduleObjective, typer.Option(help="What to make best.")
    ] = ScheduleObjective.SPOT,
    aggregate: Annotated[
        bool, _flag("--aggregate", "Schedule aggregates of like offers, then split them.")
    ] = False,
    limit_kw: Annotated[
        list[str] | None,
        typer.Option(metavar="[LOCATION=]KW", help="The most that all, or one place's, may draw."),
    ] = None,
    method: Annotated[Solver, typer.Option(help="How offers share an imbalance.")] = Solver.HIGHS,
    runs: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Past runs, from which to judge comfort.")
    ] = None,
    price_model: Annotated[
        bool, _flag("--price-model", "Let the offers move the regulating price, by a fitted model.")
    ] = False,
    repeat_prices: Annotated[
        bool, _flag("--repeat-prices", "Where spot prices end early, repeat their last day.")
    ] = False,
    allow_shortfall: Annotated[
        bool, _flag("--allow-shortfall", "Give an offer that cannot fill in time all that it can.")
    ] = False,
    consumption_negative: Annotated[
        bool, _flag("--consumption-negative", "The offers give consumption as negative.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Also write the offers, as assigned.")
    ] = None,
    as_format: AsFormat = Format.TABLE,
    home: Home = None,
    timezone: Timezone = None,
) -> None:
    """Give each flex-offer a start and its energy in each slice. Needs no workspace."""
    from flexcast.commands.output import print_rows
    from market.scheduling.limits import Limit
    from storage.settings import find_home, load_settings
    from studies.schedule_files import ScheduleRequest, schedule_files

    if runs and objective != ScheduleObjective.COMFORT:
        raise typer.BadParameter("It needs --objective comfort.", param_hint="--runs")
    if price_model and objective not in (
        ScheduleObjective.IMBALANCE_COST,
        ScheduleObjective.COMFORT,
    ):
        raise typer.BadParameter(
            "It needs --objective imbalance-cost or comfort.", param_hint="--price-model"
        )
    request = ScheduleRequest(
        offers,
        prices,
        objective,
        is_greedy=method == Solver.GREEDY,
        aggregate=aggregate,
        limits=[Limit(*_limit(text)) for text in limit_kw or []],
        runs=runs,
        price_model=price_model,
        repeat_prices=repeat_prices,
        allow_shortfall=allow_shortfall,
        is_consumption_negative=consumption_negative,
        out=out,
    )
    rows, notes = schedule_files(request, load_settings(find_home()))
    print(*notes, sep="\n", file=sys.stderr)
    print_rows(rows, as_format)
