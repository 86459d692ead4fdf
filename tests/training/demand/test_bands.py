import numpy as np
import pytest

from training.demand.bands import half_widths, held_pct

RNG = np.random.default_rng(0)
NORMAL = RNG.normal(size=(300, 48))


@pytest.mark.parametrize("coverage", [0.5, 0.9])
@pytest.mark.parametrize(
    "errors",
    [
        NORMAL * np.linspace(1, 5, 48),
        NORMAL * np.exp(np.arange(300) / 60)[:, None],
        RNG.uniform(-1, 1, NORMAL.shape),
        RNG.standard_t(2, NORMAL.shape),
    ],
    ids=["by time of day", "growing", "light tails", "heavy tails"],
)
def test_a_band_comes_to_hold_its_stated_share(errors, coverage):
    held = held_pct(errors, half_widths(errors, 2, coverage))
    assert held[100:].mean() == pytest.approx(100 * coverage, abs=1.5)


def test_a_band_sees_no_error_that_was_unknown_and_needs_five_days():
    changed = np.vstack([NORMAL[:27], 9 * NORMAL[27:31]])
    before, after = half_widths(NORMAL[:31], 3), half_widths(changed, 3)
    np.testing.assert_allclose(before[:30], after[:30])
    assert (after[30] > before[30]).all()
    assert np.isnan(before[:, 0]).sum() == 3 + 4


def test_hours_that_were_never_scored_take_the_rest_of_the_days_band():
    errors = np.where(np.arange(48) < 20, NORMAL, np.nan)
    assert half_widths(errors, 2)[-1, 40] == pytest.approx(1.645, rel=0.15)
