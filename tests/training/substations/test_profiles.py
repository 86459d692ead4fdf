import numpy as np
import pytest

from training.substations.profiles import ev_kwh, heat_pump_kwh, without_gaps


def test_a_gap_in_a_profile_takes_the_nearest_week_or_else_the_mean():
    kwh = np.arange(15.0).reshape(1, 15, 1).repeat(2, axis=2)
    kwh[0, [1, 9], 0] = kwh[0, [3, 10], 1] = np.nan
    filled = without_gaps(kwh)[0]
    assert filled[[1, 9], 0].tolist() == [8, 2]
    assert filled[3, 1] == np.nanmean(kwh)


def test_an_ev_draws_its_energy_in_the_evening_and_never_above_its_power():
    terms = {"power_kw": 7, "charge_kwh": 14, "charges_per_week": 3.5, "plug_in_hour": 18.5}
    kwh = ev_kwh(3000, np.random.default_rng(0), **terms)
    assert (kwh.min(), kwh.max()) == pytest.approx((0, 3.5), abs=1e-6)
    assert kwh.sum(axis=1).mean() == pytest.approx(7, rel=0.05)
    assert 37 <= kwh.mean(axis=0).argmax() <= 41


def test_a_heat_pump_draws_more_in_the_cold_up_to_its_power():
    kwh = heat_pump_kwh(np.array([20, 0, -20.0]), heat_loss_kw_per_c=0.2, power_kw=3)
    np.testing.assert_allclose(kwh, [0.25 / 3.9 / 2, 3.35 / 2.5 / 2, 1.5])
