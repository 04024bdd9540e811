"""One wild value must not pass for structure."""

import numpy as np
import pytest

from sklarma import NoiseIndicatorARMA, PolynomialARMA
from sklarma._numerics.outliers import additive_outliers
from sklarma.datasets import make_arima, make_noise_indicator_arma

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

both = pytest.mark.parametrize(
    ("kind", "attribute"),
    [
        (PolynomialARMA, "nonlinear_probability_"),
        (NoiseIndicatorARMA, "indicator_probability_"),
    ],
)


def spiked(seed):
    y, row = make_arima(400, ar=[0.6], ma=[0.3], random_state=seed), 30 + 11 * seed
    y[row] += 15 * y.std()
    return y, row


@both
def test_an_outlier_is_set_aside_but_widens_the_intervals(kind, attribute):
    y, row = spiked(0)
    model = kind(random_state=0).fit(y)
    assert list(model.outliers_) == [row]
    assert getattr(model, attribute) < 0.5
    assert model.ar_coef_[0] == pytest.approx(0.6, abs=0.25)
    assert 1.2 < model.get_forecast(1).se_mean[0] < 1.8
    assert model.resid_[row] > 10


@both
@pytest.mark.slow
def test_an_outlier_seldom_passes_for_structure(kind, attribute):
    found = [
        getattr(kind(random_state=0).fit(spiked(k)[0]), attribute) for k in range(30)
    ]
    assert np.mean(np.array(found) > 0.5) <= 0.1


def test_clean_series_have_hardly_any_outliers():
    series = (make_noise_indicator_arma(1000, random_state=k) for k in range(100))
    assert (
        np.mean([additive_outliers(y, np.empty((1000, 0))).any() for y in series]) < 0.1
    )


def test_the_gate_is_averaged_over_both_models():
    model = NoiseIndicatorARMA(random_state=0)
    model.fit(make_arima(150, ar=[0.5], ma=[0.1], random_state=0))
    assert 0.01 < model.indicator_probability_ < 0.5
    assert 1 - model.indicator_probability_ < model.indicator_rate_ < 1
    rates = model._result.draws["indicator_rate"]
    assert model.indicator_rate_ == pytest.approx(rates.mean())
