import numpy as np
import pandas as pd
import pytest

from training.substations.gam import Family, Gam, fit_gam
from training.substations.model import FeatureModel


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


@pytest.mark.parametrize("family", Family)
def test_planted_curves_are_recovered_with_honest_intervals(family):
    gam = fit_gam(*planted(family)[:2], family)
    x, response, linear = planted(family, seed=1, rows=2000)
    predicted = gam.predict(x)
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
    ],
)
def test_smoothing_agrees_with_mgcv(family, gcv, edf):
    # The figures are those of mgcv 1.9.4 for gam(y ~ s(a) + s(b) + s(c)) on these rows.
    x, response, _ = planted(family)
    gam = fit_gam(x[["a", "b", "c"]], response, family)
    assert gam.gcv == pytest.approx(gcv, rel=0.001)
    np.testing.assert_allclose(list(gam.edf.values()), edf, atol=0.05)


def test_a_gamma_is_smoothed_on_its_logarithms_and_reaches_mgcvs_gcv():
    # mgcv smooths on the deviance, where its degrees of freedom are 5.631, 1 and 2.972.
    x, response, _ = planted(Family.GAMMA)
    gam, logs = (
        fit_gam(x[["a", "b", "c"]], response, f) for f in (Family.GAMMA, Family.LOG_GAUSSIAN)
    )
    assert gam.gcv == pytest.approx(0.05562956, rel=0.001)
    assert gam.edf == pytest.approx(logs.edf)


def test_of_shares_that_add_up_to_one_the_one_that_matters_is_kept():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.dirichlet([2, 2, 2], 60), columns=list("abc")).assign(constant=1.0)
    gam = fit_gam(x, 3 * x.a.to_numpy() + rng.normal(0, 0.1, 60), Family.GAUSSIAN)
    assert list(gam.splines) == ["a"]


@pytest.mark.parametrize("family", Family)
def test_a_response_that_never_varies_is_predicted_as_it_is(family):
    x = planted(family, rows=30)[0]
    np.testing.assert_allclose(fit_gam(x, np.full(30, 37.0), family).predict(x), 37, rtol=1e-4)


@pytest.mark.parametrize("family", Family)
def test_a_response_without_noise_is_fitted(family):
    x = planted(family, rows=30)[0]
    response = (x.a if family is Family.GAUSSIAN else np.exp(x.a)).to_numpy()
    np.testing.assert_allclose(fit_gam(x, response, family).predict(x).value, response, atol=1e-4)


def test_a_saved_model_predicts_the_same(tmp_path):
    x, response, _ = planted(Family.GAMMA, rows=40)
    gam = fit_gam(x, response, Family.GAMMA)
    FeatureModel({"mean_kwh": gam}, {}).save(tmp_path)
    again = FeatureModel.load(tmp_path).gams["mean_kwh"]
    pd.testing.assert_frame_equal(again.predict(x), gam.predict(x))


def test_a_stored_model_keeps_its_meaning():
    spline = {"centre": 1.0, "spread": 2.0, "knots": [0.0, 1.0], "bends": [[12.0], [-12.0]]}
    stored = {"family": "gaussian", "splines": {"a": spline}, "coefficients": [1.0, 2.0, 3.0]}
    stored |= {"covariance": np.zeros((3, 3)).tolist(), "scale": 1.0, "residual_df": 10.0}
    gam = Gam.from_json(stored | {"gcv": 1.0, "p_values": {"a": 0.0}, "edf": {"a": 2.0}})
    row = gam.predict(pd.DataFrame({"a": [5.0]})).iloc[0]
    assert row.tolist() == pytest.approx([26, 26 - 1.812461, 26 + 1.812461])
