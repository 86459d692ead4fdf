"""`flexcast settle`."""

from collections.abc import Iterator
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from flexcast.commands.baseline import MethodName
from flexcast.commands.options import (
    AsFormat,
    Country,
    Data,
    Format,
    Home,
    Timezone,
    open_workspace,
)

if TYPE_CHECKING:
    import pandas as pd

    from storage.settlements import SettlementVersion
    from storage.workspace import Workspace

# Too wide for a terminal; CSV and JSON have them.
DETAIL = [
    *("end", "method", "level", "settled_at", "payment_rule", "missing_half_hours"),
    *("provisional_units", "units_without_baseline", "floored_change_kwh", "revenue_change"),
    *("units_missing_data", "customer_id", "homes"),
]


class SettlementRows(StrEnum):
    UNIT = "unit"
    HALF_HOUR = "half-hour"
    REGION = "region"
    EVENT = "event"
    VERSION = "version"


def settle(
    method: MethodName = None,
    event: Annotated[
        str | None, typer.Option(metavar="ID", help="One event. By default, all that have ended.")
    ] = None,
    by: Annotated[SettlementRows, typer.Option(help="What each row is.")] = SettlementRows.UNIT,
    version: Annotated[
        int | None, typer.Option(help="Print this version of --event, and settle nothing.")
    ] = None,
    as_format: AsFormat = Format.TABLE,
    data: Data = None,
    home: Home = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """Work out what each unit delivered and is paid. Whatever has changed gets a new version."""
    import pandas as pd

    from flexcast.commands.output import print_rows
    from pipelines.settle.daily import settle_now
    from pipelines.settle.results import find_version

    if version is not None and event is None:
        raise typer.BadParameter("name the event too, with --event.", param_hint="--version")
    workspace = open_workspace(data)
    if event is not None and version is not None:
        versions = [find_version(workspace, event, method, version)]
    else:
        versions = settle_now(workspace, method, event).versions
    frames = _frames(workspace, versions, by)
    if as_format == Format.TABLE:
        # One frame, so that the columns line up.
        rows = pd.concat(frames, ignore_index=True).drop(columns=DETAIL, errors="ignore")
        print_rows(rows.dropna(axis="columns", how="all") if len(rows) else rows, as_format)
    else:
        print_rows(frames, as_format)


def _frames(
    workspace: "Workspace", versions: list["SettlementVersion"], by: SettlementRows
) -> Iterator["pd.DataFrame"]:
    import pandas as pd

    from pipelines.settle import results

    if by == SettlementRows.VERSION:
        yield results.history_rows(workspace, versions)
    elif by in (SettlementRows.REGION, SettlementRows.EVENT):
        rows = results.total_rows(versions)
        yield rows[rows["level"] == ("region" if by == SettlementRows.REGION else "portfolio")]
    elif by == SettlementRows.UNIT and versions:
        yield from (results.unit_rows(workspace, version) for version in versions)
    elif any(version.parts for version in versions):
        for version in versions:
            yield from results.half_hour_rows(workspace, version)
    else:
        yield pd.DataFrame(
            columns=results.UNIT_COLUMNS if by == SettlementRows.UNIT else results.HALF_HOUR_COLUMNS
        )
