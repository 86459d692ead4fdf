import lightgbm
import numpy as np
import pytest

from training.trees import TreeEnsemble


@pytest.mark.parametrize("objective", ["l2", "binary"])
def test_scores_are_lightgbms_own_with_blanks_and_on_the_thresholds(objective, monkeypatch):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(3000, 4)).astype(np.float32)
    rows[:, 3] = rng.integers(-2, 3, len(rows))
    target = np.sin(2 * rows).sum(axis=1) > 0
    rows[rng.random(len(rows)) < 0.2, 0] = np.nan  # the other columns learn no place for a blank
    params = {"objective": objective, "num_leaves": 200, "min_data_in_leaf": 3, "verbosity": -1}
    booster = lightgbm.train(params | {"num_threads": 1}, lightgbm.Dataset(rows, target), 10)

    splits = booster.trees_to_dataframe().dropna(subset="threshold")
    edges = np.repeat(splits["threshold"].clip(upper=9).to_numpy(np.float32)[:, None], 4, axis=1)
    edges = edges[np.abs(edges[:, 0]) > 1e-30]  # LightGBM reads anything smaller as zero
    blanks = np.where(rng.random(rows.shape) < 0.3, np.float32("nan"), rows)
    asked = np.vstack([rows, blanks, edges, np.nextafter(edges, np.float32("inf"))])

    trees = TreeEnsemble(booster.model_to_string())
    monkeypatch.setattr("training.trees.BLOCK_ROWS", 4096)
    scores = booster.predict(asked, raw_score=True, num_threads=1)
    assert trees.raw_scores(asked.T).tolist() == scores.tolist()
    assert trees.raw_scores(asked[::11].T).tolist() == scores[::11].tolist()  # few rows
    few = asked[::11].copy()
    for column in range(4):  # only some of the trees are walked again
        few[:, column] = few[::-1, column]
        assert trees.raw_scores(few.T).tolist() == booster.predict(few, raw_score=True).tolist()
    assert trees.gains(4) == pytest.approx(booster.feature_importance("gain"), rel=1e-4)


@pytest.mark.parametrize("rows", [1, 3])
def test_a_model_that_found_no_split_gives_its_mean(rows):
    data = lightgbm.Dataset(np.ones((50, 2)), np.arange(50))
    booster = lightgbm.train({"verbosity": -1, "num_threads": 1}, data, 3)
    scores = TreeEnsemble(booster.model_to_string()).raw_scores(np.ones((2, rows), np.float32))
    assert scores.tolist() == [24.5] * rows
