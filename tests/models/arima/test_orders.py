"""Fixed orders, and the search for modes."""

from warnings import catch_warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.arima.model import ARIMA

from sklarma import BayesianARIMA, CriterionARIMA
from sklarma._mcmc.chains import assess, leading_orders
from sklarma._sarima.cycles import sharp_peaks
from sklarma.datasets import make_arima

pytestmark = pytest.mark.filterwarnings("error")

TEXTBOOK = {"events": None, "forgetting": 1.0, "box_cox": None, "random_state": 0}
both = pytest.mark.parametrize(
    "model", [lambda **k: BayesianARIMA(**TEXTBOOK, **k), CriterionARIMA]
)


@both
@pytest.mark.parametrize(
    ("order", "seasonal"), [((2, 0, 1), (0, 0, 0, 0)), ((0, 1, 1), (1, 1, 0, 4))]
)
def test_a_fixed_order_gives_statsmodels_estimates(model, order, seasonal):
    parts = {"ma": [0.5], "seasonal_ar": [-0.4], "d": 1, "D": 1, "period": 4}
    truth = parts if order[1] else {"ar": [0.9, -0.5], "ma": [0.5]}
    y = make_arima(800, **truth, random_state=0)
    fitted = model(order=order, seasonal_order=seasonal, trend="n").fit(y)
    assert (fitted.order_, fitted.seasonal_order_) == (order, seasonal)
    assert fitted.order_probabilities_.to_dict() == {order: 1}
    expected = ARIMA(y, None, order, seasonal, "n").fit()
    assert (abs(fitted.params_ - expected.params) < 0.5 * expected.bse).all()


@both
def test_a_wrong_order_is_kept_and_the_other_part_is_chosen(model):
    y = make_arima(300, seasonal_ar=[0.7], period=4, random_state=0)
    y = pd.Series(y, pd.period_range("1950", periods=300, freq="Q"))
    fitted = model(order=(0, 0, 2), D=0).fit(y)
    assert (fitted.order_, fitted.seasonal_order_) == ((0, 0, 2), (1, 0, 0, 4))
    assert model(seasonal_order=(0, 0, 0, 0)).fit(y).seasonal_order_ == (0, 0, 0, 0)


def test_lags_for_a_year_of_weeks():
    y = make_arima(400, seasonal_ar=[0.6], period=52, random_state=0)
    model = BayesianARIMA(order=(0, 0, 0), seasonal_order=(1, 0, 0, 52), **TEXTBOOK)
    assert model.fit(y).params_["ar.S.L52"] == pytest.approx(0.6, abs=0.12)


@both
@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"order": (1, 1)}, r"\(p, d, q\)"),
        ({"order": (1, 3, 0)}, "order's d"),
        ({"order": (1, 1, 0), "d": 0}, "contradicts"),
        ({"seasonal_order": (1, 0, 0, 0)}, "s must be above 1"),
        ({"seasonal_order": (1, 0, 0, 365)}, "period=365"),
        ({"order": (9, 0, 9)}, "too few"),
        ({"seasonal_order": (0, 1, 0, 24)}, "too few"),
    ],
)
def test_orders_that_cannot_be(model, params, message):
    with pytest.raises(ValueError, match=message), catch_warnings(action="ignore"):
        model(**params).fit(make_arima(15, random_state=0))


def two_cycles(n, seed):
    t = np.arange(n)
    waves = 3 * np.sin(0.6 * t) + 2 * np.cos(1.7 * t)
    return waves + np.random.default_rng(seed).normal(size=n)


def test_peaks_are_found_but_not_those_of_noise_or_the_season():
    assert_allclose(sharp_peaks(two_cycles(200, 0), 1)[:2], [0.6, 1.7], atol=0.01)
    assert_allclose(sharp_peaks(two_cycles(200, 0), 21)[0], 1.7, atol=0.01)
    noise = np.random.default_rng(0).normal(size=(200, 200))
    assert np.mean([bool(sharp_peaks(z, 1)) for z in noise]) < 0.25


@pytest.mark.parametrize("seed", range(3))
def test_every_seed_finds_the_mode_with_both_cycles(seed):
    model = BayesianARIMA(**TEXTBOOK | {"random_state": seed}, max_iter=1000)
    with catch_warnings(action="ignore"):
        roots = np.roots(np.r_[1, -model.fit(two_cycles(200, 1)).ar_coef_])
    lasting = np.sort(np.angle(roots[(abs(roots) > 0.97) & (roots.imag > 0)]))
    assert_allclose(lasting, [0.6, 1.7], atol=0.02)


def test_a_close_contest_of_orders_needs_more_draws_than_a_clear_one():
    uniform = np.random.default_rng(0).random((4, 100, 1))
    close, clear = (leading_orders(1 * (uniform < share)) for share in (0.5, 0.05))
    assert "the probability of the" in assess(close, 100, 200).problem
    assert not assess(clear, 100, 200).problem
