"""A user's own function, named as FILE.py:FUNCTION or MODULE:FUNCTION."""

from importlib import import_module
from pathlib import Path
from runpy import run_path
from typing import Any

from storage.errors import BadInputError


def load_function(target: str, folder: Path, where: str | None = None) -> Any:
    """Return the function that `target` names. A relative FILE.py is looked for in `folder`.

    `where` is the setting or option that gave the name, for the error message.
    """
    source, _, attribute = target.rpartition(":")
    try:
        if source.endswith(".py"):
            return run_path(str(folder / source))[attribute]
        return vars(import_module(source))[attribute]
    except Exception as error:  # whatever the user's module raises
        raise BadInputError(
            f"{where or target} cannot be loaded ({type(error).__name__}: {error}). "
            f"Give MODULE:FUNCTION, or FILE.py:FUNCTION for a file in {folder.resolve()}."
        ) from None


def read_source(target: str) -> bytes:
    """Return the contents of the file that defines the function that `target` names."""
    source = target.rpartition(":")[0]
    path = source if source.endswith(".py") else str(import_module(source).__file__)
    return Path(path).read_bytes()
