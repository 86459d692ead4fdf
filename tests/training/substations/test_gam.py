import json

import numpy as np
import pandas as pd
import pytest

from training.substations.families import Family
from training.substations.gam import Gam, fit_gam
from training.substations.key_features import key_features
from training.substations.model import FeatureModel, accuracy, leave_one_out


def planted(family, seed=0, rows=135):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.random((rows, 6)), columns=list("abcdef"))
    linear = (np.sin(5 * x.a) + x.b + 2 * (x.c - 0.5) ** 2).to_numpy()
    responses = {
        Family.GAMMA: np.exp(linear) * rng.gamma(16, 1 / 16, rows),
        Family.GAUSSIAN: linear + 0.25 * rng.standard_normal(rows),
        Family.LOG_GAUSSIAN: np.exp(linear + 0.25 * rng.standard_normal(rows)),
    }
    return x, responses[family], linear


def substations(customers):
    customers = np.array(customers)
    none = dict.fromkeys(["generators", "profile_class_2", "businesses"], 0)
    return pd.DataFrame({"customers": customers, "profile_class_1": customers, "mdi_kw": 9} | none)


@pytest.mark.parametrize("family", Family)
def test_planted_curves_are_recovered_with_honest_intervals(family):
    gam = fit_gam(*planted(family)[:2], family)
    x, response, linear = planted(family, seed=1, rows=2000)
    predicted = gam.predict(x, level=0.9)
    assert np.sqrt(np.mean((family.link(predicted.value) - linear) ** 2)) < 0.12
    assert 0.84 < ((predicted.low < response) & (response < predicted.high)).mean() < 0.95


def test_irrelevant_predictors_are_dropped_and_real_ones_kept():
    gams = [fit_gam(*planted(Family.GAMMA, seed)[:2], Family.GAMMA) for seed in range(8)]
    assert all({"a", "b", "c"} <= set(gam.splines) for gam in gams)
    assert np.mean([name in gam.splines for gam in gams for name in "def"]) < 0.2


@pytest.mark.parametrize(
    ("family", "gcv", "edf"),
    [
        (Family.GAUSSIAN, 0.06655539, [5.253, 1, 2.786]),
        (Family.LOG_GAUSSIAN, 0.07294793, [5.406, 1, 2.669]),
        (Family.GAMMA, 0.05562956, [5.631, 1, 2.972]),
    ],
)
def test_smoothing_agrees_with_mgcv(family, gcv, edf):
    # The figures are those of mgcv 1.9.4 for gam(y ~ s(a) + s(b) + s(c)) on these rows.
    x, response, _ = planted(family)
    gam = fit_gam(x[["a", "b", "c"]], response, family)
    assert gam.gcv == pytest.approx(gcv, rel=0.001)
    np.testing.assert_allclose(list(gam.edf.values()), edf, atol=0.05)


def test_of_shares_that_add_up_to_one_the_one_that_matters_is_kept():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.dirichlet([2, 2, 2], 60), columns=list("abc")).assign(constant=1.0)
    gam = fit_gam(x, 3 * x.a.to_numpy() + rng.normal(0, 0.1, 60), Family.GAUSSIAN)
    assert list(gam.splines) == ["a"]


@pytest.mark.parametrize("family", Family)
def test_a_response_that_never_varies_is_predicted_as_it_is(family):
    x = planted(family, rows=30)[0]
    np.testing.assert_allclose(fit_gam(x, np.full(30, 37.0), family).predict(x), 37, rtol=1e-4)


def test_a_model_survives_as_json():
    x, response, _ = planted(Family.GAMMA, rows=40)
    gam = fit_gam(x, response, Family.GAMMA)
    again = Gam.from_data(json.loads(json.dumps(gam.to_data())))
    pd.testing.assert_frame_equal(again.predict(x), gam.predict(x))


def test_a_prediction_beyond_what_was_seen_names_the_predictors():
    seen = substations(range(20, 140, 10))
    wobble = 1 + 0.02 * np.sin(np.arange(12))
    model = FeatureModel.fit(seen, pd.DataFrame({"mean_kwh": 0.2 * seen.customers * wobble}))
    rows = model.predict(substations([55, 400]).assign(generators=[0, 4]))
    np.testing.assert_allclose(rows.value, [11, 80], rtol=0.05)
    assert rows.outside.tolist() == ["", "customers, generator_share"]


def test_a_left_out_substation_has_no_say_in_its_own_prediction():
    measured = pd.DataFrame({"trend_mean": [1.0] * 11 + [13.0]})
    left_out = leave_one_out(substations([50] * 12), measured)
    assert left_out.value.iloc[-1] == pytest.approx(1)
    rmse = np.sqrt((11 * (12 / 11) ** 2 + 12**2) / 12)
    row = accuracy(left_out).iloc[0]
    assert (row.rmse, row.standardised_rmse) == pytest.approx((rmse, rmse / 2))


def test_key_features_of_two_whole_days_and_a_broken_one():
    kwh = np.ones((3, 48))
    kwh[0, 34], kwh[1, 36], kwh[2, :10] = 5, 9, np.nan
    found = key_features(kwh)
    assert np.isnan([found.pop("trend_mean"), found.pop("trend_sd")]).all()
    assert found == pytest.approx(
        {
            "mean_kwh": 108 / 96,
            "sd_kwh": np.sqrt((200 - 108**2 / 96) / 95),
            "max_kwh": 9,
            "peak_slot_mean": 36,
            "peak_slot_sd": 2**0.5,
            "peak_mean_kwh": 7,
            "peak_sd_kwh": 8**0.5,
        }
    )


def test_the_trend_compares_each_half_hour_with_52_weeks_before():
    kwh = np.full((728, 48), 10.0)
    kwh[364:] += np.tile([3, -1], 24)
    found = key_features(kwh)
    assert (found["trend_mean"], found["trend_sd"]) == pytest.approx((0.1, 0.2), rel=1e-3)
