import numpy as np
import pytest
from scipy.signal import lfilter

from training.demand.subgroups import ScoredDays, judge


def report(seed, bias_pct=0.0, held_pct=90.0, days=56, persistence=0.0):
    """Ten subgroups whose days err by 3%. Only the first has the `bias_pct` and `held_pct`."""
    rng, first = np.random.default_rng(seed), np.arange(10)[:, None] == 0
    noise = lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], rng.normal(size=(10, days)))
    held = 100 * rng.beta(
        np.where(first, held_pct, 90) / 10, np.where(first, 100 - held_pct, 10) / 10, (10, days)
    )
    excess = 3 * noise + first * bias_pct
    return judge(
        [ScoredDays(e, np.full(days, 100.0), h) for e, h in zip(excess, held, strict=True)]
    )


@pytest.mark.parametrize("fault", [{"bias_pct": 6}, {"bias_pct": -6}, {"held_pct": 65}])
def test_only_the_subgroup_that_is_off_is_flagged(fault):
    assert report(0, **fault)["is_off"].tolist() == [True] + [False] * 9


def test_errors_that_last_for_days_seldom_raise_a_flag():
    assert sum(report(seed, persistence=0.85)["is_off"].any() for seed in range(60)) <= 1


def test_a_few_days_are_reported_and_not_judged():
    first = report(0, bias_pct=30, days=13).iloc[0]
    assert first["bias_pct"] == pytest.approx(30, abs=3)
    assert not first["is_off"]
