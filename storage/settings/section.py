"""The base class of the settings and of each of their tables."""

import logging
from functools import cache
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, model_validator


class Section(BaseModel):
    """A table of the settings file. The docstring under a field is its entry in the reference."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)
    # Why each former setting, by its full name, has no effect. A file that has one must still open.
    retired: ClassVar[dict[str, str]] = {}

    @model_validator(mode="before")
    @classmethod
    def _without_retired_keys(cls, table: Any) -> Any:
        for name, cause in cls.retired.items():
            if isinstance(table, dict) and (old := name.rpartition(".")[2]) in table:
                _warn_once(f"The setting {name} has no effect: {cause}. Delete it.")
                table = {key: value for key, value in table.items() if key != old}
        return table


@cache
def _warn_once(message: str) -> None:
    logging.getLogger("flexcast.progress").warning(message)
