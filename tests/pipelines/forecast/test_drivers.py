import pandas as pd
import pytest

from pipelines.forecast.drivers import draw_sample

CELLS = pd.DataFrame({"gsp": ["large"] * 900 + ["small"] * 97 + ["tiny"] * 3, "zone": "z"})


def test_a_sample_stands_for_every_unit_of_every_cell():
    by_cell = draw_sample(CELLS, 100).groupby("gsp")["weight"]
    assert by_cell.size().tolist() == [90, 10, 1]
    assert by_cell.sum().tolist() == pytest.approx([900, 97, 3])


def test_a_small_portfolio_is_split_whole():
    assert draw_sample(CELLS, 5000)["weight"].tolist() == [1] * len(CELLS)
