import math

import numpy as np
import pytest

from training.demand.scores import ErrorSums, error_sums


def cells(*values):
    """One unit for each value, with one half hour."""
    kwh = np.full((len(values), 1, 50), np.nan)
    kwh[:, 0, 0] = values
    return kwh


def test_errors_of_homes_cancel_in_their_total():
    scores = error_sums(cells(2, 1, 9, np.nan), cells(1, 3, np.nan, 9)).scores()
    assert scores["home_rmse_pct"] == pytest.approx(50 * math.sqrt(2.5))
    assert (scores["home_mae_pct"], scores["total_mae_pct"], scores["bias_pct"]) == (75, 25, -25)


def test_export_does_not_cancel_the_denominator():
    assert error_sums(cells(2, -1), cells(1, -1)).scores()["home_mae_pct"] == 50


def test_shards_add_up_through_files(tmp_path):
    error_sums(cells(2), cells(1)).save(tmp_path / "one.parquet")
    added = ErrorSums.load(tmp_path / "one.parquet") + error_sums(cells(1), cells(3))
    assert added.scores() == error_sums(cells(2, 1), cells(1, 3)).scores()


def test_nothing_scored_is_not_a_perfect_score():
    assert all(map(math.isnan, error_sums(cells(1), cells(np.nan)).scores().values()))
