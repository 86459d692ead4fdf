"""How delivery is measured and paid."""

from storage.settings.section import Section


class Settlement(Section):
    method: str = "regression"
