"""The commands that score homes, find their solar panels and model substations."""

from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from flexcast.commands.options import AsFormat, Chart, First, Last, WorkspaceOptions, day_option
from flexcast.commands.output import log_progress, print_rows, save_chart, write_csv
from storage.errors import BadInputError

if TYPE_CHECKING:
    from pipelines.weekly.substations.network import Network
    from storage.workspace import Workspace

Edge = Literal["rising", "falling"]
SOLAR_DAYS = 28


def score(
    options: WorkspaceOptions,
    first: First = None,
    last: Last = None,
    window: Annotated[
        str, Option(metavar="HH:MM-HH:MM", help="Count only the spikes at these local times.")
    ] = "00:00-24:00",
    top: Annotated[int | None, Option(min=1, help="List this many homes to recruit.")] = None,
    at_least: Annotated[
        float | None, Option(min=0, max=1, help="List the homes to recruit from this score up.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE.csv", help="Write the rows here.")] = None,
    unit: Annotated[str | None, Option(metavar="ID", help="Score this home alone.")] = None,
    chart: Chart = None,
    step_minutes: Annotated[int | None, Option(help="Sum the readings to this step.")] = None,
    threshold_kwh: Annotated[float | None, Option(help="The jump that makes a spike.")] = None,
    edge: Annotated[Edge | None, Option(help="The side of a spike to look for.")] = None,
    seed: Annotated[int | None, Option(min=0, help="The seed of the draws that fill gaps.")] = None,
    as_format: AsFormat = "table",
) -> None:
    """Rank homes by FlexiScore: the share of days with a large load at an unusual time."""
    from features.flexiscore.parameters import ClockWindow
    from pipelines.inputs.window import HistoryWindow
    from pipelines.weekly.flexiscore.portfolio import describe_scores, recruits, score_portfolio
    from studies.home_score import draw_home, home_detail

    if chart and unit is None:
        raise BadInputError("--chart draws one home: name it with --unit.")
    if out and (out.suffix.lower() != ".csv" or out.is_dir()):
        raise BadInputError(f"--out {out}: name a file that ends in .csv.")
    workspace = options.open()
    settings = workspace.settings.score
    given: dict[str, Any] = {"step_minutes": step_minutes, "threshold_kwh": threshold_kwh}
    given |= {"edge": edge, "seed": seed}
    try:
        span = ClockWindow.parse(window)
        method = replace(settings.method, **{k: v for k, v in given.items() if v is not None})
    except ValueError as error:
        raise BadInputError(f"Cannot score: {error}.") from None

    history = HistoryWindow.choose(workspace, settings.weeks, first, last)
    if unit is None:
        rows = score_portfolio(history, method, span)
    else:
        detail = home_detail(history, unit, method, span)
        rows = detail.score
        if chart:
            save_chart(draw_home(history, method, detail), chart)
    log_progress("score", *describe_scores(history, method, rows))
    if top is not None or at_least is not None:
        rows = recruits(rows, top, at_least)
    if out:
        write_csv(out, rows)
        log_progress("score", f"{len(rows):,} homes written to {out}")
    else:
        print_rows(rows, as_format)


def solar(
    options: WorkspaceOptions,
    first: Annotated[
        date | None, day_option("--from", f"The first day, by default of the last {SOLAR_DAYS}.")
    ] = None,
    last: Last = None,
    by: Annotated[Literal["home", "half-hour"], Option(help="What each row stands for.")] = "home",
    as_format: AsFormat = "table",
) -> None:
    """Find the homes with solar panels from their net readings, and estimate their generation."""
    from pipelines.inputs.latest import days_read
    from storage.marts import Marts
    from studies.solar import HALF_HOUR_COLUMNS, solar_half_hours, solar_homes

    workspace = options.open()
    marts = Marts.open(workspace)
    first, last = days_read(workspace, marts, first, last, SOLAR_DAYS)
    notes = marts.version.notes
    half_hours = solar_half_hours(marts, workspace.settings, first, last)
    if by == "half-hour":
        log_progress("solar", f"generation from {first} to {last}", notes)
        print_rows((rows[HALF_HOUR_COLUMNS] for rows in half_hours), as_format)
        return
    homes = solar_homes(half_hours)
    if unknown := homes["generation_kwh"].isna().sum():
        notes.append(f"Homes with no estimate, for want of irradiance (ghi_w_m2): {unknown:,}.")
    log_progress("solar", f"homes with panels from {first} to {last}: {len(homes):,}", notes)
    print_rows(homes, as_format)


@dataclass(frozen=True)
class NetworkOptions:
    """The options that choose the substations and the days to model."""

    substation: Annotated[str | None, Option(metavar="ID", help="Take this one alone.")] = None
    first: First = None
    last: Last = None

    def load(self, workspace: "Workspace") -> "Network":
        """Return the workspace's substations over those days."""
        from pipelines.inputs.window import HistoryWindow
        from pipelines.weekly.substations.network import Network

        weeks, name = workspace.settings.substations.weeks, self.substation
        history = HistoryWindow.choose(workspace, weeks, self.first, self.last)
        network = Network.load(history, is_start_fixed=self.first is not None)
        if name is not None and name not in network.substations.index:
            raise BadInputError(
                f"There is no substation {name!r}. `flexcast substations` lists them all."
            )
        log_progress("substations", *network.describe())
        return network


def substations(
    chosen: NetworkOptions,
    options: WorkspaceOptions,
    show: Annotated[
        Literal["features", "terms", "accuracy"],
        Option(help="Print the key features, the models' terms, or their leave-one-out errors."),
    ] = "features",
    as_format: AsFormat = "table",
) -> None:
    """Print each substation's key features, measured where it has a monitor and else predicted."""
    network = chosen.load(options.open())
    if show != "features":
        rows = network.model.terms() if show == "terms" else network.accuracy()
    elif chosen.substation is None:
        rows = network.features
    else:
        rows = network.features[network.features["substation_id"] == chosen.substation]
    print_rows(rows, as_format)


def buddy(
    chosen: NetworkOptions,
    options: WorkspaceOptions,
    show: Annotated[
        Literal["profiles", "headroom", "load", "homes"],
        Option(help="Print the profiles, the headroom, or the load of substations or of homes."),
    ] = "profiles",
    fitness: Annotated[
        Literal["F", "G"],
        Option(case_sensitive=False, help="Match the peak and mean (F) or a monitor's day (G)."),
    ] = "F",
    weight: Annotated[
        float | None, Option(min=0, max=1, help="F's weight on the peak, by default the settings'.")
    ] = None,
    evs: Annotated[int, Option(min=0, help="How many homes on each substation gain an EV.")] = 0,
    heat_pumps: Annotated[int, Option(min=0, help="How many homes on each gain a heat pump.")] = 0,
    rating_kw: Annotated[
        float | None, Option(min=0.001, help="A rating to use in place of each substation's own.")
    ] = None,
    seed: Annotated[int | None, Option(min=0, help="The seed of the pool and the search.")] = None,
    as_format: AsFormat = "table",
) -> None:
    """Give each home on a substation a smart-meter profile, and find the substation's headroom."""
    import pandas as pd

    from pipelines.weekly.substations.buddies import Buddying
    from pipelines.weekly.substations.headroom import UptakeScenario

    workspace = options.open()
    settings, name = workspace.settings.substations, chosen.substation
    weight = settings.weight if weight is None else weight
    seed = settings.seed if seed is None else seed
    buddying = Buddying.prepare(chosen.load(workspace), fitness, weight, seed)
    buddied, notes = buddying.assign_all() if name is None else ([buddying.assign(name)], [])
    if not buddied:
        raise BadInputError(notes[0])
    scenario = UptakeScenario(buddying, evs, heat_pumps, rating_kw)
    headroom = scenario.headroom(buddied)
    summary, more_notes = scenario.describe(headroom)
    log_progress("buddy", summary, [*notes, *more_notes])

    if show == "profiles":
        print_rows(pd.concat(map(buddying.profiles, buddied)), as_format)
    elif show == "headroom":
        print_rows(headroom, as_format)
    elif show == "load":
        print_rows(map(scenario.load, buddied), as_format)
    else:
        print_rows((home for each in buddied for home in scenario.home_loads(each)), as_format)
