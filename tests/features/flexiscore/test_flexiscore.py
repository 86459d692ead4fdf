import numpy as np
import pytest

from features.flexiscore.parameters import ClockWindow, FlexiScoreParameters
from features.flexiscore.routine import fill_gaps, fourier_model
from features.flexiscore.scoring import analyse_spikes, find_spikes, flexiscores

EVENING = 0.15 + 0.3 * np.exp(-(((np.arange(48) - 37) / 4) ** 2))


def homes(count=1, days=56, noise=0.03):
    wobble = np.random.default_rng(0).standard_normal((count, days, 48))
    return (EVENING + noise * wobble).astype(np.float32)


def scores(kwh, window=None, **method):
    return flexiscores(
        analyse_spikes(kwh, FlexiScoreParameters(**method)), window and ClockWindow.parse(window)
    )


def spikes(residual, **method):
    residual = np.array([residual], np.float32)
    found = find_spikes(residual, np.ones(residual.shape, bool), FlexiScoreParameters(**method))
    return np.flatnonzero(found).tolist()


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize("days", [14, 30, 56])
@pytest.mark.parametrize("days_a_week", [0, 1, 5, 7])
def test_a_regular_home_scores_zero_even_with_a_large_load_on_a_timer(days_a_week, days, noise):
    kwh = homes(3, days, noise)
    kwh[:, np.arange(days) % 7 < days_a_week, 14] += 3
    assert scores(kwh).flexiscore.tolist() == [0, 0, 0]


def test_a_gap_of_weeks_does_not_make_a_regular_load_look_unusual():
    kwh = homes()
    kwh[:, :, 2:8] += 3
    kwh[:, 10:35] = np.nan
    assert scores(kwh).loc[0, ["flexiscore", "observed_days"]].tolist() == [0, 31]


@pytest.mark.parametrize("edge", ["rising", "falling"])
@pytest.mark.parametrize("spiky_days", [1, 5, 14, 28, 56])
def test_spikes_at_irregular_times_on_k_of_n_days_score_k_over_n(spiky_days, edge):
    kwh, rng = homes(10), np.random.default_rng(1)
    for home in kwh:
        home[rng.choice(56, spiky_days, replace=False), rng.integers(4, 44, spiky_days)] += 2.5
    np.testing.assert_allclose(scores(kwh, edge=edge).flexiscore, spiky_days / 56, atol=0.02)


def test_a_window_counts_its_own_spikes_alone():
    kwh = homes()
    kwh[0, [3, 11, 20, 40], [32, 37, 38, 2]] += 2.5  # 16:00, 18:30, 19:00 and 01:00
    windows = (None, "16:00-19:00", "23:00-02:00")
    assert [scores(kwh, window).spiky_days[0] for window in windows] == [4, 2, 1]


def test_a_day_with_a_gap_in_the_window_is_not_observed_for_it():
    kwh = homes()
    kwh[0, :6, 34] = np.nan
    assert [scores(kwh, window).observed_days[0] for window in (None, "16:00-19:00")] == [56, 50]


def test_the_step_and_threshold_set_the_sensitivity():
    kwh = homes()
    kwh[0, 9, 20:22] += 0.7
    assert scores(kwh).spiky_days[0] == 1
    assert scores(kwh, step_minutes=30).spiky_days[0] == 0
    assert scores(kwh, threshold_kwh=1.6).spiky_days[0] == 0


def test_a_home_with_too_few_days_has_a_reason_and_no_score():
    kwh = homes(3)
    kwh[1, 27:] = kwh[2] = np.nan
    rows = scores(kwh)
    assert rows.flexiscore.isna().tolist() == rows.reason.notna().tolist() == [False, True, True]
    assert rows.reason[1] == "metered on 27 of 56 days; a score needs 28"


def test_a_filled_reading_is_never_a_spike():
    kwh = homes()
    kwh[0, np.random.default_rng(2).choice(56, 20, replace=False), 20] += 4
    is_gap = (kwh[0, :, 20] < 1) & (np.arange(56) % 2 == 0)
    kwh[0, is_gap, 20] = np.nan
    analysis = analyse_spikes(kwh, FlexiScoreParameters())
    assert analysis.kwh[0, is_gap, 10].max() > 3
    assert not analysis.spike_kwh[0, is_gap].any()


def test_an_edge_is_placed_at_the_first_or_last_high_step():
    assert spikes([0, 2, 2, 2, 0]) == [1]
    assert spikes([0, 2, 2, 2, 0], edge="falling") == [3]


def test_a_return_from_below_the_model_is_no_spike():
    assert spikes([0, -3, 0.5, 0]) == []


def test_of_close_spikes_the_stronger_stays_or_else_the_earlier():
    assert spikes([0, 2, 0, 3, 0, 0, 2, 0, 2]) == [3, 6]


def test_the_model_keeps_just_the_modes_that_are_there():
    hour = np.arange(56 * 24)
    habit = 1 + 0.5 * np.cos(2 * np.pi * hour / 24) + 0.3 * np.sin(2 * np.pi * hour / 168)
    noisy = habit + np.random.default_rng(0).normal(0, 0.1, len(hour))
    model = fourier_model(noisy.reshape(1, 56, 24), 10)
    assert np.count_nonzero(np.abs(np.fft.rfft(model.ravel())[1:]) > 0.01) == 2
    np.testing.assert_allclose(model.ravel(), habit, atol=0.02)


def test_draws_follow_an_uneven_distribution_with_three_peaks():
    rng = np.random.default_rng(0)
    kwh = rng.choice([1, 3, 6], (1, 6000, 1), p=[0.6, 0.1, 0.3]) + rng.normal(0, 0.3, (6000, 1))
    kwh[0, 3000:] = np.nan
    filled = fill_gaps(kwh, burn_in=30, seed=0)
    np.testing.assert_array_equal(filled[0, :3000], kwh[0, :3000])
    drawn = filled[0, 3000:, 0]
    assert np.isin(drawn, kwh).mean() < 0.1
    shares = np.histogram(drawn, [-1, 2, 4.5, 8])[0] / 3000
    np.testing.assert_allclose(shares, [0.6, 0.1, 0.3], atol=0.04)


def test_draws_depend_on_the_seed_and_not_on_other_homes():
    kwh = homes(3)
    kwh[:, 5] = kwh[0, 2] = kwh[2, :, 7] = np.nan
    together = fill_gaps(kwh, 30, seed=0)
    assert np.isfinite(together).all()
    np.testing.assert_array_equal(together[1:2], fill_gaps(kwh[1:2], 30, seed=0))
    assert (together != fill_gaps(kwh, 30, seed=1)).any()


@pytest.mark.parametrize("text", ["", "4pm-7pm", "16:00-16:00", "16:00-25:00", "16:61-19:00"])
def test_a_malformed_window_is_refused(text):
    with pytest.raises(ValueError, match="such as 16:00-19:00"):
        ClockWindow.parse(text)
