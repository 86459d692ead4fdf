import numpy as np
import pytest

from market.scheduling.prices import Prices
from tests.market.offers.making import price_rows
from training.prices.regulating import TooFewPricesError, select_price_model


def history(premium, count=400, step=60):
    rng = np.random.default_rng(1)
    spot, mw = rng.uniform(20, 120, count), rng.normal(0, 100, count)
    regulating = spot + np.sign(mw) * premium(spot, mw)
    return Prices.from_frame(
        price_rows(spot, step, imbalance_mwh=mw * step / 60, imbalance_per_mwh=regulating)
    )


@pytest.mark.parametrize("step", [30, 60])
def test_the_thesiss_model_is_recovered_from_prices_that_follow_it(step):
    def premium(spot, mw):
        return spot * np.where(mw > 0, 0.2378 + 0.0034 * mw, 0.3362 - 0.0005 * mw)

    model, scores = select_price_model(history(premium, step=step))
    assert scores["structure"][0] == "spot + spot x volume"
    assert len(scores) == 15
    expected = np.array([[0, 0.2378, 0, 0.0034], [0, 0.3362, 0, 0.0005]])
    assert model.coefficients == pytest.approx(expected)


def test_the_structure_is_chosen_on_the_later_prices_and_not_on_the_fit():
    def premium(spot, mw):
        return np.where(np.arange(400) < 300, 0.2 * spot, 14)

    assert select_price_model(history(premium))[1]["structure"][0] == "constant"


def test_a_negative_spot_price_does_not_turn_the_premium_over():
    model, _ = select_price_model(history(lambda spot, mw: 0.5 * spot))
    cost = model.imbalance(Prices.from_frame(price_rows([-40, -40], imbalance_mwh=[2, -2])))
    assert cost.cost(cost.mwh)[1:-1] == pytest.approx([40, 40])


def test_too_short_a_history_is_refused():
    with pytest.raises(TooFewPricesError, match="longer history"):
        select_price_model(history(lambda spot, mw: 5, count=30))
