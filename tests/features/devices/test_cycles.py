import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from features.devices.cycles import drop_aberrant, slice_energy


@pytest.mark.parametrize(
    ("asset_class", "hours", "kwh", "power_kw", "is_kept"),
    [
        ("dishwasher", 1.5, 1.1, np.nan, True),
        ("dishwasher", 0.1, 0.1, np.nan, False),
        ("dishwasher", 40, 1.1, np.nan, False),
        ("dryer", 5, 15, np.nan, False),
        ("ev", 40, 15, np.nan, True),
        ("ev", 1, 11, np.nan, True),
        ("ev", 1, 11, 3.6, False),
        ("ev", 1, 40, np.nan, False),
        ("ev", 8, 0, 7, False),
        ("ev", -2, 5, 7, False),
        ("ev", np.nan, 5, 7, False),
        ("kettle", 1, 1, 3, False),
    ],
)
def test_only_cycles_that_the_device_could_have_made_are_kept(
    asset_class, hours, kwh, power_kw, is_kept
):
    cycles = pd.DataFrame({"start": [pd.Timestamp("2024-01-01T18:00Z")], "kwh": kwh})
    cycles["end"] = cycles.start + pd.to_timedelta([hours], unit="h")
    assert len(drop_aberrant(cycles.assign(asset_class=asset_class, power_kw=power_kw))) == is_kept


def test_the_last_slice_of_a_cycle_is_a_part():
    assert slice_energy(np.array([2.5, 1.0]), np.array([1.25, 1.0]), 30) == [
        [1, 1, 0.5],
        [0.5, 0.5],
    ]


@given(st.floats(0.05, 150), st.floats(0.01, 24), st.sampled_from([15, 30, 60]))
def test_slices_add_up_to_the_cycle(kwh, hours, step_minutes):
    (slices,) = slice_energy(np.array([kwh]), np.array([hours]), step_minutes)
    assert sum(slices) == pytest.approx(kwh)
    assert min(slices) > 0
