"""`flexcast models`."""

from enum import StrEnum

from flexcast.commands.options import AsFormat, Format, Home, open_workspace


class ModelName(StrEnum):
    DEMAND = "demand"
    FLEXIBILITY = "flexibility"


def list_models(as_format: AsFormat = Format.TABLE, home: Home = None) -> None:
    """The versions that have been served, the latest first."""
    import pandas as pd

    from flexcast.commands.output import print_rows
    from pipelines.train.models import DEMAND, DEVICES, FLEXIBILITY
    from storage.registry import Registry

    registry, rows = Registry(open_workspace(builds=False)), []
    for model in (DEMAND, FLEXIBILITY, DEVICES):
        champion = registry.champion(model)
        rows += [vars(each) | {"is_champion": each == champion} for each in registry.served(model)]
    print_rows(pd.DataFrame(rows), as_format)


def rollback(model: ModelName, home: Home = None) -> None:
    """Make the design before the champion's the champion again."""
    from storage.registry import Registry
    from storage.runs import log_progress

    was, now = Registry(open_workspace(builds=False)).roll_back(f"flexcast-{model}")
    log_progress(
        "rollback",
        f"{model}: {was.label} gives way to {now.label}; `flexcast run` publishes with it",
    )
