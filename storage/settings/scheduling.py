"""How flex-offers are aggregated and scheduled."""

from storage.settings.section import Section


class Scheduling(Section):
    """The `[scheduling]` table."""
