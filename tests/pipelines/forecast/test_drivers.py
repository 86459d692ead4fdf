import numpy as np
import pandas as pd
import pytest

from pipelines.forecast.drivers import sample_weights

CELLS = pd.DataFrame({"gsp": ["large", "large", "large", "small"] * 250})
CELLS["peak_kwh"] = np.r_[np.random.default_rng(0).lognormal(size=999), 0]


def test_a_sample_has_the_largest_users_and_stands_for_every_cell():
    weights = sample_weights(CELLS, 200)
    assert 180 < (weights > 0).sum() <= 200
    assert (weights[CELLS["peak_kwh"].nlargest(5).index] == 1).all()
    estimated, true = (CELLS["peak_kwh"].mul(w).groupby(CELLS["gsp"]).sum() for w in (weights, 1))
    assert estimated.tolist() == pytest.approx(true.tolist(), rel=0.03)


def test_a_small_portfolio_is_split_whole():
    assert sample_weights(CELLS, 1000).tolist() == [1] * len(CELLS)
