"""`flexcast load`."""

from pathlib import Path
from typing import Annotated

import typer

from flexcast.commands.options import Country, Home, Timezone, open_workspace
from flexcast.commands.read import FormName, Overrides, TableName, UnitId, as_overrides


def load(
    paths: Annotated[list[Path], typer.Argument(help="Portfolio folders, or single files.")],
    table: TableName = None,
    form: FormName = None,
    overrides: Overrides = None,
    unit_id: UnitId = None,
    again: Annotated[
        bool, typer.Option("--again", help="Load a file even if it was loaded before.")
    ] = False,
    home: Home = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """Ingest files, build the marts and check them."""
    from pipelines.ingest.loading import ingest
    from pipelines.known import Known
    from pipelines.known.latest import latest_delivery_day
    from pipelines.quality.gate import judge
    from pipelines.transform.build import transform
    from storage.errors import BadInputError
    from storage.marts import Marts
    from storage.runs import say

    workspace = open_workspace(create=True)
    given = as_overrides(overrides, unit_id)
    ingested = ingest(workspace, paths, table=table, form=form, overrides=given, again=again)
    say("ingest", ingested.summary(), ingested.details())
    if ingested.loads or ingested.repeats:
        say("transform", transform(workspace)[1])
    ingested.raise_refusals()
    marts = Marts.open(workspace)
    try:
        day = latest_delivery_day(workspace, marts)
    except BadInputError:
        say("quality", "skipped: there is no whole day of readings yet, and no runs")
        return
    verdict = judge(Known(marts, workspace.settings, day))
    verdict.raise_if_bad()
    say("quality", f"for a forecast of {day}, {verdict.summary()}", verdict.notes)
