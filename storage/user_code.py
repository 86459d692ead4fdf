"""A user's own function, named as FILE.py:FUNCTION or MODULE:FUNCTION."""

from importlib import import_module
from pathlib import Path
from runpy import run_path
from typing import Any

from storage.errors import BadInputError


def load_function(target: str, folder: Path, where: str | None = None) -> Any:
    """A file is looked for from `folder`. `where` says, in an error, where the name was given."""
    source, _, attribute = target.rpartition(":")
    try:
        is_file = source.endswith(".py")
        return (run_path(str(folder / source)) if is_file else vars(import_module(source)))[
            attribute
        ]
    except Exception as error:  # whatever the user's module raises
        raise BadInputError(
            f"{where or target} cannot be loaded ({type(error).__name__}: {error}). "
            f"Give MODULE:FUNCTION, or FILE.py:FUNCTION for a file in {folder.resolve()}."
        ) from None


def source_of(target: str) -> bytes:
    source = target.rpartition(":")[0]
    return Path(
        source if source.endswith(".py") else str(import_module(source).__file__)
    ).read_bytes()
