"""Baselines, flexibility forecasts and flex-offers from household meter data.

`flexcast.open` is the way in from Python.
"""

from os import PathLike
from typing import TYPE_CHECKING

from storage.errors import BadInputError, FlexcastError

if TYPE_CHECKING:
    from flexcast.notebook import Notebook

__all__ = ["BadInputError", "FlexcastError", "open"]


def open(home: str | PathLike[str] | None = None) -> "Notebook":
    """Return an existing workspace: `home`, else `FLEXCAST_HOME`, else ./flexcast-home."""
    from flexcast.notebook import Notebook

    return Notebook(home)
