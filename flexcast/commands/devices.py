"""The commands that make, schedule and value devices' flex-offers."""

import sys
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, BadParameter, Option

from flexcast.commands.jobs import WIDE_COLUMNS
from flexcast.commands.options import (
    AsFormat,
    Chart,
    Day,
    First,
    HomeAndTimezone,
    HomeOnly,
    Last,
    WorkspaceOptions,
    chart_option,
    time_option,
)
from flexcast.commands.output import log_progress, print_rows, save_chart, simulated_note, write_out

HOURS, AMOUNTS_MW = "1,2,4,8,12,24", "1,10,50,100,200,500"
MAX_HOURS, MAX_MW, MAX_NUMBERS = 168, 1e6, 25
WEEK_SECONDS = 7 * 86_400

ProfilePart = Literal["shares", "patterns", "sequences"]
ValueObjective = Literal["spot", "imbalance-cost", "imbalance-volume"]
ScheduleObjective = Literal[ValueObjective, "comfort"]
WHAT_IF = "What-if study"
what_if = partial(Option, rich_help_panel=WHAT_IF)


class ShiftDirection(StrEnum):
    """Which way in time flexible demand may move."""

    FORWARD = "forward"
    BACKWARD = "backward"
    BOTH = "both"


def offers(
    options: WorkspaceOptions,
    day: Day = None,
    out: Annotated[
        Path | None, Option(metavar="FILE.json", help="Also write the offers as FlexOffer JSON.")
    ] = None,
    as_format: AsFormat = "table",
) -> None:
    """Make a day's flex-offers for every kind of device, without publishing."""
    from market.offers.flexoffer import write_flexoffers
    from pipelines.offers.daily import describe_offers
    from pipelines.offers.flex_offers import day_offers
    from storage.serving.schema import PUBLISHED

    made = day_offers(inputs := options.inputs(day))
    if out is not None:
        write_out(out, write_flexoffers(made.offers, datetime.now(UTC)))
    line, notes = describe_offers(made)
    reasons = made.declined.groupby("reason")["unit_id"].agg(["first", "size"])
    notes += [
        f"No offer for {first}{f' and {size - 1} more' if size > 1 else ''}: {reason}."
        for reason, first, size in reasons.itertuples()
    ]
    log_progress("offers", f"{inputs.day}: {line}", notes + inputs.marts.version.notes)
    hidden = WIDE_COLUMNS if as_format == "table" else []
    columns = [column.name for column in PUBLISHED["offers"].columns if column.name not in hidden]
    print_rows(made.offers.filter(columns), as_format)


def profile(
    options: WorkspaceOptions,
    part: Annotated[ProfilePart, Argument(help="The table to print.")] = "shares",
    unit: Annotated[str | None, Option(metavar="ID", help="Profile this home alone.")] = None,
    days: Annotated[int, Option(min=1, max=3650, help="How many days, before --date.")] = 365,
    day: Day = None,
    chart: Chart = None,
    as_format: AsFormat = "table",
) -> None:
    """Print devices' shares of energy, their daily and weekly patterns, or which follow which."""
    from studies.device_profile import profile

    inputs = options.inputs(day)
    usage = profile(inputs, inputs.day - timedelta(days), unit)
    log_progress("profile", usage.title, inputs.marts.version.notes)
    if chart is not None:
        save_chart(usage.chart(), chart)
    if part == "shares":
        print_rows(usage.shares, as_format)
    else:
        print_rows(usage.patterns() if part == "patterns" else usage.sequences(), as_format)


@dataclass(frozen=True)
class ScheduleOptions:
    """The files that `flexcast schedule` reads and writes, and how it schedules."""

    offers: Annotated[Path, Argument(metavar="OFFERS.json", help="A file of FlexOffer JSON.")]
    prices: Annotated[Path, Option(metavar="FILE", help="A file with the table of prices.")]
    objective: Annotated[ScheduleObjective, Option(help="What to optimise.")] = "spot"
    aggregate: Annotated[
        bool, Option("--aggregate", help="Schedule aggregates of similar offers, then split them.")
    ] = False
    limit_kw: Annotated[
        list[str] | None,
        Option(metavar="[LOCATION=]KW", help="The most that all offers, or a place's, may draw."),
    ] = None
    method: Annotated[
        Literal["highs", "greedy"], Option(help="The solver for offers that share an imbalance.")
    ] = "highs"
    runs: Annotated[
        Path | None, Option(metavar="FILE", help="Devices' past cycles, to judge comfort from.")
    ] = None
    price_model: Annotated[
        bool, Option("--price-model", help="Let the offers move the regulating price, by a model.")
    ] = False
    repeat_prices: Annotated[
        bool, Option("--repeat-prices", help="Where spot prices end early, repeat their last day.")
    ] = False
    allow_shortfall: Annotated[
        bool, Option("--allow-shortfall", help="Give an offer that cannot fill up all that it can.")
    ] = False
    consumption_negative: Annotated[
        bool, Option("--consumption-negative", help="Read negative energy as consumption.")
    ] = False
    out: Annotated[
        Path | None, Option(metavar="FILE.json", help="Also write the offers with their schedules.")
    ] = None

    def __post_init__(self) -> None:
        if self.runs and self.objective != "comfort":
            raise BadParameter("It needs --objective comfort.", param_hint="--runs")
        if self.price_model and self.objective not in ("imbalance-cost", "comfort"):
            advice = "It needs --objective imbalance-cost or comfort."
            raise BadParameter(advice, param_hint="--price-model")


def schedule(
    request: ScheduleOptions, options: HomeAndTimezone, as_format: AsFormat = "table"
) -> None:
    """Give each flex-offer in a file a start and each slice's energy, with no workspace needed."""
    from flexcast.schedule_files import schedule_files

    rows, notes = schedule_files(request, options.settings())
    print(*notes, sep="\n", file=sys.stderr)
    print_rows(rows, as_format)


def plug_in(
    options: HomeOnly,
    unit: Annotated[str, Argument(metavar="ID", help="The car or its charger.")],
    at: Annotated[datetime | None, time_option("When it plugged in, by default now.")] = None,
    leaves_at: Annotated[datetime | None, time_option("When its driver will leave.")] = None,
    kwh: Annotated[float | None, Option(min=0.01, max=1000, help="The energy it needs.")] = None,
    as_format: AsFormat = "table",
) -> None:
    """Print when to pause or discharge a car that has plugged in. At other times it charges."""
    import pandas as pd

    from studies.plug_in import plan_plug_in

    plan = plan_plug_in(options.open(), unit, at or datetime.now(UTC), leaves_at, kwh)
    line = (
        f"saves {plan.expected_saving:.2f}, with a {plan.short_chance:.1%} chance of leaving short"
    )
    rest = ["Let it charge at every time that is not listed."] if plan.pauses else []
    log_progress("plug-in", line, plan.notes + rest)
    rows = pd.DataFrame(map(vars, plan.pauses), columns=["start", "end"]).assign(action="pause")
    if plan.discharges:
        discharges = pd.DataFrame(map(vars, plan.discharges)).rename(columns={"kw": "discharge_kw"})
        rows = pd.concat([rows, discharges.assign(action="discharge")])
        rows = rows.sort_values("start", kind="stable")
    print_rows(rows, as_format)


def value(
    options: WorkspaceOptions,
    prices: Annotated[
        Path | None, Option(metavar="FILE", help="A table of prices, by default the workspace's.")
    ] = None,
    first: First = None,
    last: Last = None,
    replay: Annotated[
        bool, Option("--replay", help="Value the workspace's own devices, as they were forecast.")
    ] = False,
    prices_weeks_back: Annotated[
        int, Option(min=-5000, max=5000, help="Move the prices back, onto older device data.")
    ] = 0,
    objective: Annotated[ValueObjective | None, what_if(help="What to minimise.")] = None,
    direction: Annotated[
        list[ShiftDirection] | None, what_if(help="Which way demand shifts, by default all three.")
    ] = None,
    hours: Annotated[str, what_if(metavar="H,H,...", help="The time flexibilities.")] = HOURS,
    amount_mw: Annotated[
        str, what_if(metavar="MW,MW,...", help="The amounts of flexible demand, in MWh an hour.")
    ] = AMOUNTS_MW,
    chart: Annotated[Path | None, chart_option("Draw the curves.", rich_help_panel=WHAT_IF)] = None,
    models: Annotated[bool, what_if("--models", help="Print the price models instead.")] = False,
    as_format: AsFormat = "table",
) -> None:
    """Print what flexibility is worth, in a market as a whole or replayed on real devices."""
    from features.calendar import Calendar
    from market.scheduling.prices import FOREVER_S
    from market.value.sweep import scenario_grid
    from pipelines.offers.prices import day_bounds_s, read_prices, workspace_prices
    from storage.marts import Marts

    if first and last and first > last:
        raise BadParameter(f"{first} is after --to.", param_hint="--from")
    is_what_if = objective or direction or chart or models
    if replay and (is_what_if or (hours, amount_mw) != (HOURS, AMOUNTS_MW)):
        raise BadParameter("It takes no option of the what-if study.", param_hint="--replay")
    scenarios = scenario_grid(
        [str(way) for way in direction or ShiftDirection],
        _parse_numbers(hours, MAX_HOURS, "--hours"),
        _parse_numbers(amount_mw, MAX_MW, "--amount-mw"),
    )
    settings, is_simulated = options.settings(), False
    if replay or options.data or not prices:
        workspace = options.open()
        marts = Marts.open(workspace)
        is_simulated = marts.version.is_simulated and (replay or not prices)
    market, price_notes = read_prices(prices, settings) if prices else (workspace_prices(marts), [])
    market = market.shifted(-prices_weeks_back * WEEK_SECONDS)

    if replay:
        from studies.value.replay import replay as replay_devices

        rows, notes = replay_devices(workspace, market, first, last)
    else:
        from studies.value.curves import savings_chart
        from studies.value.study import study

        calendar = Calendar(settings.timezone, settings.country)
        start = day_bounds_s(first, first, calendar)[0] if first else None
        end = day_bounds_s(last, last, calendar)[1] if last else FOREVER_S
        result = study(market, scenarios, objective, start, end)
        if models and result.structures.empty:
            raise BadParameter("The spot objective fits no model.", param_hint="--models")
        if chart:
            save_chart(savings_chart(result, is_simulated=is_simulated), chart)
        rows, notes = result.structures if models else result.rows, result.notes
    print(*price_notes, *simulated_note(is_simulated), *notes, sep="\n", file=sys.stderr)
    print_rows(rows, as_format)


def _parse_numbers(text: str, maximum: float, option: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if not 0 < len(numbers) <= MAX_NUMBERS or not all(0 < each <= maximum for each in numbers):
        raise BadParameter(
            f"{text!r} is not a list such as 1,4,24: up to {MAX_NUMBERS} numbers, above 0 and at "
            f"most {maximum:,.0f}.",
            param_hint=option,
        )
    return numbers
