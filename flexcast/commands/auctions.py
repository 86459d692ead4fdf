"""The commands that read the operator's auctions, and the market's past bids."""

from datetime import UTC, datetime
from math import isfinite
from typing import Annotated, Literal

from typer import BadParameter, Option

from flexcast.commands.options import AsFormat, Day, Direction, FirstDay, HomeOnly, LastDay
from flexcast.commands.output import log_progress, print_rows

BidDirection = Annotated[Direction, Option(help="Which way demand should move.")]


def auctions(options: HomeOnly, day: Day = None, as_format: AsFormat = "table") -> None:
    """Print each zone's cap and the bid deadline, for the coming auctions or for one day's."""
    from studies.auctions import auction_rows

    rows = auction_rows(options.open(build=False), day, datetime.now(UTC))
    if rows.empty:
        log_progress("auctions", "there are none; `flexcast pull neso` fetches any new ones")
    print_rows(rows, as_format)


def acceptance(
    options: HomeOnly,
    price_per_mwh: Annotated[
        list[float] | None, Option(help="A price to bid, which may repeat; by default a range.")
    ] = None,
    direction: BidDirection = "turn_down",
    day: Day = None,
    as_format: AsFormat = "table",
) -> None:
    """Print the chance that the operator accepts a bid at each price, by default today."""
    from studies.acceptance import acceptance_rows

    if not all(map(isfinite, price_per_mwh or [])):
        raise BadParameter("give a number, such as 120.", param_hint="--price-per-mwh")
    workspace = options.open(build=False)
    day = day or workspace.calendar.day_of(datetime.now(UTC))
    rows, note = acceptance_rows(workspace, direction, day, price_per_mwh or [])
    log_progress("acceptance", f"{day}, {direction}", [note])
    print_rows(rows, as_format)


def acceptance_(
    options: HomeOnly,
    first: FirstDay,
    last: LastDay,
    direction: BidDirection = "turn_down",
    by: Annotated[
        Literal["model", "chance"], Option(help="Score each model, or each band of our chances.")
    ] = "model",
    as_format: AsFormat = "table",
) -> None:
    """Give each of the market's past bids its chance from earlier days, and score the chances."""
    from studies.acceptance import live_bids
    from studies.backtest.acceptance import calibration, replay, scores

    replayed = replay(live_bids(options.open(build=False), direction), first, last)
    print_rows(scores(replayed) if by == "model" else calibration(replayed), as_format)
