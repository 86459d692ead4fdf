"""How flex-offers are made from devices."""

from storage.settings.section import Section


class Devices(Section):
    """The `[devices]` table."""
