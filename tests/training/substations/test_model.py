import numpy as np
import pandas as pd
import pytest

from training.substations.model import FeatureModel, accuracy, leave_one_out


def substations(customers):
    customers = np.array(customers)
    none = dict.fromkeys(["generators", "profile_class_2", "businesses"], 0)
    return pd.DataFrame({"customers": customers, "profile_class_1": customers, "mdi_kw": 9} | none)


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
