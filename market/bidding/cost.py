"""The energy that customers are paid for, which is more than they deliver together.

No home is paid less than nothing, so those that go the wrong way do not cancel the others:

    paid = sum(max(d, 0)) = (net + sum|d|) / 2,   and we take   sum|d| = sqrt(net^2 + noise^2)

The noise is what sum|d| would be if the homes delivered nothing together. It grows with their use.
"""

import numpy as np

from features.arrays import Floats

# The noise as a share of use, by payment rule, on the Low Carbon London trial's homes.
TRIAL_NOISE = {"net": 0.33, "floored": 0.54, "running": 0.18}
# Solar panels can take a baseline through zero, but not a home's noise.
MIN_HALF_HOUR_KWH = 0.1


def use_kwh(baseline_kwh: Floats, home_half_hours: Floats) -> Floats:
    """Return the use of which the noise is a share: the size of the baseline over an event."""
    return np.asarray(np.maximum(np.abs(baseline_kwh), MIN_HALF_HOUR_KWH * home_half_hours))


def noise_shares(paid_kwh: Floats, net_kwh: Floats, use_kwh: Floats) -> Floats:
    """Return the noise of each event that has been settled, as a share of its use."""
    return np.asarray(2 * np.sqrt(np.maximum(paid_kwh * (paid_kwh - net_kwh), 0)) / use_kwh)


def paid_kwh(net_kwh: Floats, use_kwh: Floats, shares: Floats) -> Floats:
    """Return the energy paid for on each path. The paths take past events' noise shares in turn."""
    return (net_kwh + np.hypot(net_kwh, use_kwh * np.resize(shares, len(net_kwh)))) / 2
