"""`flexcast offers` and `flexcast profile`."""

from datetime import UTC, datetime, timedelta
from enum import StrEnum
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


class ProfilePart(StrEnum):
    SHARES = "shares"
    PATTERNS = "patterns"
    SEQUENCES = "sequences"


def offers(
    day: Day = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Also write them as FlexOffer JSON.")
    ] = None,
    as_format: AsFormat = Format.TABLE,
    data: Data = None,
    home: Home = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """Make a day's flex-offers for EVs, wet appliances and heat pumps, without publishing."""
    from flexcast.commands.output import print_rows, write_out
    from flexcast.commands.show import DETAIL
    from market.offers.flexoffer import write_flexoffers
    from pipelines.inputs import ForecastInputs
    from pipelines.inputs.latest import latest_delivery_day
    from pipelines.offers.daily import describe
    from pipelines.offers.flex_offers import offers_for
    from storage.marts import Marts
    from storage.runs import log_progress
    from storage.serving.schema import PUBLISHED

    workspace = open_workspace(data)
    marts = Marts.open(workspace)
    day = day or latest_delivery_day(workspace, marts)
    made = offers_for(ForecastInputs(marts, workspace.settings, day))
    if out is not None:
        write_out(out, write_flexoffers(made.offers, datetime.now(UTC)))
    line, notes = describe(made)
    reasons = made.declined.groupby("reason")["unit_id"].agg(["first", "size"])
    notes += [
        f"No offer for {first}{f' and {size - 1} more' if size > 1 else ''}: {reason}."
        for reason, first, size in reasons.itertuples()
    ]
    log_progress(
        "offers", f"{day}: {line}", notes + ["The data is simulated."] * marts.version.is_simulated
    )
    hidden = DETAIL if as_format == Format.TABLE else []
    columns = [name for name in PUBLISHED["offers"].columns.keys() if name not in hidden]  # noqa: SIM118
    print_rows(made.offers.filter(columns), as_format)


def profile(
    part: Annotated[ProfilePart, typer.Argument(help="The table to print.")] = ProfilePart.SHARES,
    unit: Annotated[str | None, typer.Option(metavar="ID", help="One home alone.")] = None,
    days: Annotated[int, typer.Option(min=1, max=3650, help="How many, before --date.")] = 365,
    day: Day = None,
    chart: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw all three: PNG, SVG or PDF.")
    ] = None,
    as_format: AsFormat = Format.TABLE,
    data: Data = None,
    home: Home = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """Devices' shares of energy, their daily and weekly patterns, and which follow which."""
    from flexcast.commands.output import print_rows
    from pipelines.inputs import ForecastInputs
    from pipelines.inputs.latest import latest_delivery_day
    from storage.marts import Marts
    from storage.runs import log_progress
    from studies.device_profile import profile
    from studies.explain.chart import save_chart

    workspace = open_workspace(data)
    marts = Marts.open(workspace)
    day = day or latest_delivery_day(workspace, marts)
    found = profile(ForecastInputs(marts, workspace.settings, day), day - timedelta(days), unit)
    log_progress("profile", found.title, ["The data is simulated."] * found.is_simulated)
    if chart is not None:
        save_chart(found.chart(), chart)
    print_rows(found.shares if part == ProfilePart.SHARES else getattr(found, part)(), as_format)
