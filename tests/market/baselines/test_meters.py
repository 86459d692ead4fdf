import numpy as np
import pandas as pd
import pytest

from market.baselines.meters import implied_steps, on_grid


def test_rows_are_summed_or_split_to_the_step_and_a_part_covered_step_is_unknown():
    rows = pd.DataFrame(
        [(0, 0, 5, 1.0), (0, 5, 5, 2.0), (0, 10, 5, 4.0), (1, 0, 30, 6.0), (1, 20, 10, 9.0)],
        columns=["unit", "minute", "step_minutes", "kwh"],
    )
    np.testing.assert_allclose(on_grid(rows, 2, 30, 10), [[3, np.nan, np.nan], [2, 2, 9]])


@pytest.mark.parametrize(
    ("minutes", "step"),
    [([60], 30), ([60, 90], 30), ([60, 120], 60), ([60, 240], 30), ([6, 0, 12], 6), ([7, 8], 1)],
)
def test_a_series_implies_its_step(minutes, step):
    assert set(implied_steps(np.zeros(len(minutes), int), np.array(minutes))) == {step}
