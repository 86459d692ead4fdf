"""`flexcast backtest` and `flexcast models`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from flexcast.commands.options import (
    AsFormat,
    Direction,
    FirstDay,
    HomeOnly,
    LastDay,
    WorkspaceOptions,
)
from flexcast.commands.output import log_progress, print_rows

Out = Annotated[Path, Option(metavar="FILE.parquet", help="Where to write the forecasts.")]
RefitDays = Annotated[int, Option(min=1, help="Days between fits; the daily job refits every day.")]
OWN = "or your own as FILE.py:FUNCTION"
RESOLUTION = Option(help="The step of the forecast: hourly, grouped or daily.")


def demand(
    options: WorkspaceOptions,
    first: FirstDay,
    last: LastDay,
    out: Out,
    model: Annotated[
        str | None,
        Option(help="A design such as bl01, regression, lightgbm or combined (the default)."),
    ] = None,
    refit_days: RefitDays = 28,
    horizon_days: Annotated[
        int, Option(min=1, max=8, help="Days from the origin's day to the delivery day.")
    ] = 1,
    as_format: AsFormat = "table",
) -> None:
    """Forecast each past day's demand from its own origin, and score the forecasts."""
    from studies.backtest.demand import backtest_to_file, find_design

    design = find_design(model)
    rows = backtest_to_file(options.open(), design, first, last, out, refit_days, horizon_days - 1)
    print_rows(rows, as_format)


def flexibility(
    options: WorkspaceOptions,
    first: FirstDay,
    last: LastDay,
    out: Out,
    model: Annotated[str | None, Option(help="The design: linear or lightgbm (default).")] = None,
    refit_days: RefitDays = 7,
    as_format: AsFormat = "table",
) -> None:
    """Forecast each past day's groups given its events, and score the quantiles and the bids."""
    from studies.backtest.flexibility import backtest_to_file, find_design

    design = find_design(model)
    print_rows(backtest_to_file(options.open(), design, first, last, out, refit_days), as_format)


def bids(
    options: WorkspaceOptions,
    first: FirstDay,
    last: LastDay,
    product: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A product, which may repeat; by default dfs."),
    ] = None,
    direction: Annotated[Direction, Option(help="Which events to replay.")] = "turn_down",
    risk: Annotated[
        float, Option(min=0.001, max=1, help="The best bid's highest mean chance of a strike.")
    ] = 0.1,
    method: Annotated[
        str | None, Option(metavar="NAME", help="A baseline method in place of the products' own.")
    ] = None,
    any_size: Annotated[
        bool, Option("--any-size", help="Ignore the products' limits on the size of a bid.")
    ] = False,
    refit_days: RefitDays = 1,
    as_format: AsFormat = "table",
) -> None:
    """Bid for each past event from its own origin, and score the revenue and the strikes."""
    from market.products.product import BiddingRules
    from storage.products import load_product
    from studies.backtest.bids import backtest_bids

    workspace = options.open()
    changes = {"baseline": method, "bidding": BiddingRules() if any_size else None}
    update = {key: value for key, value in changes.items() if value}
    products = [
        load_product(workspace.home, n).model_copy(update=update) for n in product or ["dfs"]
    ]
    rows = backtest_bids(workspace, products, direction, first, last, risk, refit_days)
    print_rows(rows, as_format)


def starts(
    options: WorkspaceOptions,
    first: FirstDay,
    last: LastDay,
    out: Out,
    model: Annotated[str, Option(help=f"A design such as logistic or arima, {OWN}.")] = "lightgbm",
    resolution: Annotated[str, RESOLUTION] = "hourly",
    refit_days: RefitDays = 28,
    as_format: AsFormat = "table",
) -> None:
    """Forecast the probability that each device starts in each past hour, and score it."""
    from studies.backtest.starts import SweepTrial, backtest_to_file

    trial = SweepTrial(model, (), resolution).resolved()
    print_rows(backtest_to_file(options.open(), trial, first, last, out, refit_days), as_format)


def offers(
    options: WorkspaceOptions, first: FirstDay, last: LastDay, as_format: AsFormat = "table"
) -> None:
    """Make each past day's flex-offers, and score how often they held."""
    from studies.backtest.offers import backtest_offers

    print_rows(backtest_offers(options.open(), first, last), as_format)


def sweep(
    options: WorkspaceOptions,
    first: FirstDay,
    last: LastDay,
    model: Annotated[list[str] | None, Option(help=f"A design, {OWN}; by default all.")] = None,
    features: Annotated[
        list[str] | None,
        Option(help=f"A set, joined by commas: habits, rhythm, last-run, calendar, thesis, {OWN}."),
    ] = None,
    resolution: Annotated[list[str] | None, RESOLUTION] = None,
    threshold: Annotated[
        list[float] | None,
        Option(min=1e-6, max=1, help="A threshold to score, besides the one with the best F1."),
    ] = None,
    metric: Annotated[list[str] | None, Option(help="Your own score, as FILE.py:FUNCTION.")] = None,
    refit_days: RefitDays = 28,
    as_format: AsFormat = "table",
) -> None:
    """Back-test devices' starts with every combination of the options, each of which may repeat."""
    import pandas as pd

    from studies.backtest.starts import sweep, sweep_trials

    trials = sweep_trials(model or [], features or [], resolution or [])
    thresholds = [None, *(threshold or [])]
    rows = sweep(options.open(), trials, thresholds, metric or [], first, last, refit_days)
    print_rows(pd.DataFrame(rows), as_format)


def list_(options: HomeOnly, as_format: AsFormat = "table") -> None:
    """List the model versions that have been served or promoted, the latest first."""
    import pandas as pd

    from pipelines.train.models import DEMAND, DEVICES, FLEXIBILITY
    from storage.registry import CHOSEN_BY, PERSON, SELECTION, Registry

    registry, rows = Registry(options.open(build=False)), []
    for model in (DEMAND, FLEXIBILITY, DEVICES):
        champion = registry.champion(model)
        promoted = registry.promoted(model)
        for each in dict.fromkeys(filter(None, [promoted, *registry.served(model)])):
            by = PERSON if each == promoted else registry.tags(each).get(CHOSEN_BY, SELECTION)
            rows.append(vars(each) | {"is_champion": each == champion, CHOSEN_BY: by})
    print_rows(pd.DataFrame(rows), as_format)


def rollback(
    options: HomeOnly,
    model: Annotated[Literal["demand", "flexibility"], Argument(help="The model to roll back.")],
) -> None:
    """Make the previous design the champion again, until it is released."""
    from storage.registry import Registry

    old, new = Registry(options.open(build=False)).roll_back(f"flexcast-{model}")
    line = f"{model}: {old.label} gives way to {new.label}; `flexcast run` publishes with it"
    log_progress("rollback", f"{line}, and it holds until `flexcast models release {model}`")


def release(
    options: HomeOnly,
    model: Annotated[Literal["demand", "flexibility"], Argument(help="The model to release.")],
) -> None:
    """Let selection choose the design again, after a person has chosen one."""
    from storage.registry import Registry

    latest = Registry(options.open(build=False)).release(f"flexcast-{model}")
    log_progress("release", f"{model}: {latest.design} serves until a selection finds a better one")
