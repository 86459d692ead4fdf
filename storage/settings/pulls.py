"""The services that data is pulled from."""

from storage.settings.section import Section


class Pulls(Section):
    """Which services the daily job pulls from."""
