"""The base class of the settings and of each of their tables."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """A table of the settings file. The docstring under a field is its entry in the reference."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)
