"""`flexcast value`."""

import sys
from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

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

HOURS, AMOUNTS_MW = "1,2,4,8,12,24", "1,10,50,100,200,500"
MAX_HOURS, MAX_MW, MAX_NUMBERS = 168, 1e6, 25
WEEK_SECONDS = 7 * 86_400


class ValueObjective(StrEnum):
    IMBALANCE_COST = "imbalance-cost"
    IMBALANCE_VOLUME = "imbalance-volume"
    SPOT = "spot"


class ShiftDirection(StrEnum):
    FORWARD = "forward"
    BACKWARD = "backward"
    BOTH = "both"


def _day(name: str, help: str) -> Any:
    return typer.Option(name, parser=parse_day, metavar="YYYY-MM-DD", help=help)


def _what_if(*names: str, **options: Any) -> Any:
    return typer.Option(*names, rich_help_panel="What-if study", **options)


def value(
    prices: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default, the workspace's prices.")
    ] = None,
    first: Annotated[date | None, _day("--from", "The first day to value.")] = None,
    last: Annotated[date | None, _day("--to", "The last day, included.")] = None,
    replay: Annotated[
        bool, typer.Option("--replay", help="Value the workspace's own devices, as forecast.")
    ] = False,
    prices_weeks_back: Annotated[
        int, typer.Option(min=-5000, max=5000, help="Move the prices back, onto older runs.")
    ] = 0,
    objective: Annotated[
        ValueObjective | None, _what_if(help="What the shifts should lessen.")
    ] = None,
    direction: Annotated[
        list[ShiftDirection] | None, _what_if(help="By default, all three.")
    ] = None,
    hours: Annotated[str, _what_if(metavar="H,H,...", help="Time flexibilities.")] = HOURS,
    amount_mw: Annotated[
        str, _what_if(metavar="MW,MW,...", help="Flexible demand: MWh in each hour.")
    ] = AMOUNTS_MW,
    chart: Annotated[Path | None, _what_if(metavar="FILE.png", help="Draw the curves.")] = None,
    models: Annotated[
        bool, _what_if("--models", help="Print the candidate price models instead.")
    ] = False,
    as_format: AsFormat = Format.TABLE,
    data: Data = None,
    home: Home = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """What flexibility is worth: in a market as a whole, or replayed on real devices."""
    from features.calendar import Calendar
    from flexcast.commands.output import print_rows
    from market.scheduling.prices import FOREVER
    from market.value.sweep import scenarios_of
    from pipelines.offers.prices import loaded_prices, read_prices, seconds_between
    from storage.marts import Marts
    from storage.settings import find_home, load_settings

    if first and last and first > last:
        raise typer.BadParameter(f"{first} is after --to.", param_hint="--from")
    if chart and chart.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise typer.BadParameter("Name a .png, .svg or .pdf file.", param_hint="--chart")
    is_what_if = objective or direction or chart or models
    if replay and (is_what_if or (hours, amount_mw) != (HOURS, AMOUNTS_MW)):
        raise typer.BadParameter("It takes no option of the what-if study.", param_hint="--replay")
    scenarios = scenarios_of(
        [str(way) for way in direction or ShiftDirection],
        _numbers(hours, MAX_HOURS, "--hours"),
        _numbers(amount_mw, MAX_MW, "--amount-mw"),
    )
    settings, is_simulated = load_settings(find_home()), False
    if replay or data or not prices:
        workspace = open_workspace(data)
        marts = Marts.open(workspace)
        is_simulated = marts.version.is_simulated and (replay or not prices)
    market, notes = read_prices(prices, settings) if prices else (loaded_prices(marts), [])
    market = market.moved(-prices_weeks_back * WEEK_SECONDS)
    notes += ["The data is simulated."] * is_simulated

    if replay:
        from studies.value.replay import replay as replay_devices

        rows, found = replay_devices(workspace, market, first, last)
    else:
        from studies.value.curves import save_curves
        from studies.value.study import study

        calendar = Calendar(settings.timezone, settings.country)
        start = seconds_between(first, first, calendar)[0] if first else None
        end = seconds_between(last, last, calendar)[1] if last else FOREVER
        result = study(market, scenarios, objective, start, end)
        if models and result.structures.empty:
            raise typer.BadParameter("The spot objective fits no model.", param_hint="--models")
        if chart:
            save_curves(result, chart, is_simulated=is_simulated)
        rows, found = result.structures if models else result.rows, result.notes
    print(*notes, *found, sep="\n", file=sys.stderr)
    print_rows(rows, as_format)


def _numbers(text: str, most: float, option: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if not 0 < len(numbers) <= MAX_NUMBERS or not all(0 < each <= most for each in numbers):
        raise typer.BadParameter(
            f"{text!r} is not a list such as 1,4,24: up to {MAX_NUMBERS} numbers, above 0 and at "
            f"most {most:,.0f}.",
            param_hint=option,
        )
    return numbers
