"""Settlement's clock. It follows the readings, so the same facts give the same result any day."""

from datetime import date

from pipelines.inputs.latest import last_whole_day
from storage.errors import BadInputError
from storage.marts import Marts
from storage.workspace import Workspace


def data_day(workspace: Workspace, marts: Marts) -> date:
    """Return the last whole day of readings, or `date.min` if there is none."""
    try:
        return last_whole_day(workspace, marts)
    except BadInputError:
        return date.min
