"""Given candidates, bad stretches and unit roots."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.arima.model import ARIMA

from sklarma import ARMMAX
from sklarma.datasets import make_armmax

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*Use Stationarized")


def test_a_wrong_candidate_does_not_bias_the_shared_part():
    scores = []
    for seed in range(40):
        y = make_armmax(4000, ar=[0.5], ma=[0.9], random_state=seed)
        model = ARMMAX(ma_candidates=[[0], [0.9]]).fit(y)
        assert model.ar_coef_[0] == pytest.approx(0.5, abs=0.05)
        assert model.weights_[1] > 0.999
        params = model._result.params
        scores.append((params.values[1] - 0.5) / params.std[1])
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.3


def test_the_leading_candidate_gives_statsmodels_estimate_at_that_ma_part():
    y = make_armmax(1500, ar=[0.5], ma=[0.6], random_state=0)
    model = ARMMAX(ma_candidates=[[-0.6], [0.6]], trend="n").fit(y)
    reference = ARIMA(y, order=(1, 0, 1), trend="n", enforce_invertibility=False)
    expected = reference.fit_constrained({"ma.L1": 0.6}).params
    assert_allclose(model.params_, expected, atol=0.01)


@pytest.mark.parametrize("candidates", [None, [[0.0], [0.4]]])
@pytest.mark.parametrize("fault", ["noise", "stuck"])
def test_a_stream_recovers_from_a_bad_stretch(candidates, fault):
    clean = make_armmax(3000, ar=[0.7], ma=[0.4], random_state=1)
    y = clean.copy()
    y[1000:1030] = (
        200 * np.random.default_rng(0).normal(size=30) if fault == "noise" else 999
    )
    models = [ARMMAX(ma_candidates=candidates).fit(v[:800]) for v in (y, clean)]
    for model, values in zip(models, (y, clean), strict=True):
        for chunk in np.split(values[800:], 22):
            model.partial_fit(chunk)
    assert_allclose(models[0].params_, models[1].params_, atol=0.03)
    assert "Bad stretches dropped" in str(models[0].summary())
    assert "Bad stretches dropped" not in str(models[1].summary())
    whole = ARMMAX(ma_candidates=candidates).fit(y[:800]).partial_fit(y[800:])
    assert whole.params_.equals(models[0].params_)


def test_a_lasting_change_is_not_dropped():
    y = make_armmax(3000, ar=[0.7], ma=[0.4], random_state=1)
    y[1000:] *= 10
    model = ARMMAX(ma_candidates=[[0.4]]).fit(y)
    assert model.sigma2_ > 50


def test_intervals_cover_along_a_random_walk():
    covered = []
    for y in np.random.default_rng(0).normal(size=(400, 224)).cumsum(axis=1):
        lower, upper = ARMMAX().fit(y[:200]).get_forecast(24).conf_int()[-1]
        covered.append(lower < y[-1] < upper)
    assert 0.92 <= np.mean(covered) < 0.99
