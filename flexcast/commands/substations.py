"""`flexcast substations` and `flexcast buddy`."""

from datetime import date
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from flexcast.commands.options import (
    AsFormat,
    Country,
    Data,
    Format,
    Home,
    Timezone,
    open_workspace,
)
from flexcast.commands.score import Since, Until
from storage.errors import BadInputError

if TYPE_CHECKING:
    from pipelines.weekly.substations.network import Network
    from storage.workspace import Workspace

Named = Annotated[str | None, typer.Option(metavar="ID", help="This substation alone.")]


class ModelRows(StrEnum):
    FEATURES = "features"
    TERMS = "terms"
    ACCURACY = "accuracy"


class BuddyRows(StrEnum):
    PROFILES = "profiles"
    HEADROOM = "headroom"
    LOAD = "load"
    HOMES = "homes"


class Fitness(StrEnum):
    F = "F"
    G = "G"


def substations(
    show: Annotated[
        ModelRows, typer.Option(help="The features, the models' terms, or leave-one-out errors.")
    ] = ModelRows.FEATURES,
    substation: Named = None,
    first: Since = None,
    last: Until = None,
    as_format: AsFormat = Format.TABLE,
    data: Data = None,
    home: Home = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """Key features of each substation: measured where it has a monitor, and else predicted."""
    from flexcast.commands.output import print_rows

    network = _network(open_workspace(data), first, last, substation)
    if show == ModelRows.FEATURES:
        rows = network.features
        rows = rows if substation is None else rows[rows["substation_id"] == substation]
    else:
        rows = network.model.terms() if show == ModelRows.TERMS else network.accuracy()
    print_rows(rows, as_format)


def buddy(
    show: Annotated[
        BuddyRows,
        typer.Option(help="The profiles, headroom, or half-hourly load of substations or homes."),
    ] = BuddyRows.PROFILES,
    substation: Named = None,
    fitness: Annotated[
        Fitness,
        typer.Option(case_sensitive=False, help="F matches peak and mean; G a monitor's mean day."),
    ] = Fitness.F,
    weight: Annotated[
        float | None, typer.Option(min=0, max=1, help="F's weight on the peak, by default 0.9.")
    ] = None,
    evs: Annotated[int, typer.Option(min=0, help="Homes on each that gain an EV.")] = 0,
    heat_pumps: Annotated[int, typer.Option(min=0, help="Homes that gain a heat pump.")] = 0,
    rating_kw: Annotated[
        float | None, typer.Option(min=0.001, help="In place of the table's rating_kw.")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="For the pool and the search.")] = None,
    first: Since = None,
    last: Until = None,
    as_format: AsFormat = Format.TABLE,
    data: Data = None,
    home: Home = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """Give each home on a substation a smart-meter profile, and find the substation's headroom."""
    import pandas as pd

    from flexcast.commands.output import print_rows
    from pipelines.weekly.substations.buddies import Buddying
    from pipelines.weekly.substations.headroom import UptakeScenario
    from storage.runs import log_progress

    workspace = open_workspace(data)
    settings = workspace.settings.substations
    buddying = Buddying.prepare(
        _network(workspace, first, last, substation),
        "F" if fitness == Fitness.F else "G",
        settings.weight if weight is None else weight,
        settings.seed if seed is None else seed,
    )
    done, notes = (
        buddying.assign_all() if substation is None else ([buddying.assign(substation)], [])
    )
    if not done:
        raise BadInputError(notes[0])
    scenario = UptakeScenario(buddying, evs, heat_pumps, rating_kw)
    headroom = scenario.headroom(done)
    summary, more_notes = scenario.describe(headroom)
    log_progress("buddy", summary, [*notes, *more_notes])

    if show == BuddyRows.PROFILES:
        print_rows(pd.concat(map(buddying.profiles, done)), as_format)
    elif show == BuddyRows.HEADROOM:
        print_rows(headroom, as_format)
    elif show == BuddyRows.LOAD:
        print_rows(map(scenario.load, done), as_format)
    else:
        print_rows((home for one in done for home in scenario.home_loads(one)), as_format)


def _network(
    workspace: "Workspace", first: date | None, last: date | None, substation: str | None
) -> "Network":
    from pipelines.inputs.window import HistoryWindow
    from pipelines.weekly.substations.network import Network
    from storage.runs import log_progress

    period = HistoryWindow.choose(workspace, workspace.settings.substations.weeks, first, last)
    network = Network.load(period, is_start_fixed=first is not None)
    if substation is not None and substation not in network.substations.index:
        raise BadInputError(
            f"There is no substation {substation!r}. `flexcast substations` lists them all."
        )
    log_progress("substations", *network.describe())
    return network
