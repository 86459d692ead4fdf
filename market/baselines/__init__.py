"""The published baseline rules. A rule takes `Meters` and an `EventWindow`, and gives a `Baseline`.

`pipelines/settle/baselines/methods.py` registers each rule under its name.
"""

from market.baselines.meters import EventWindow, Meters
from market.baselines.method import Baseline

__all__ = ["Baseline", "EventWindow", "Meters"]
