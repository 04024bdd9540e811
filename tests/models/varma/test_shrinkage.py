"""Many series: cross effects count only as far as they predict."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklarma import MultiModelVARMA
from sklarma.datasets import make_varma


def unrelated(n, m, seed=0):
    return make_varma(n, ar=np.diag(np.linspace(0.2, 0.9, m)), random_state=seed)


def test_fifty_unrelated_series_are_predicted_as_by_separate_fits():
    y = unrelated(300, 50)
    slope, constant = np.transpose([np.polyfit(v[:199], v[1:200], 1) for v in y.T])
    separate = np.std(y[200:] - constant - slope * y[199:-1])
    ratios = []
    for shrinkage in (False, True):
        model = MultiModelVARMA(max_p=2, max_q=1, shrinkage=shrinkage).fit(y=y[:200])
        ratios.append(np.std(y[200:] - model.predict_one_step(y=y[200:])) / separate)
    assert ratios[1] < 1.03 < ratios[0]
    assert model.coupling_probability_ < 0.01
    assert_allclose(model.ar_coef_[0], np.diag(slope), atol=0.03)


def test_cross_effects_that_matter_are_kept():
    ar = 0.5 * np.eye(4) + 0.3 * np.eye(4, k=1)
    y = make_varma(400, ar=ar, random_state=0)
    model = MultiModelVARMA().fit(y=y)
    assert model.coupling_probability_ > 0.99
    assert_array_equal(
        model.ar_coef_, MultiModelVARMA(shrinkage=False).fit(y=y).ar_coef_
    )


def test_a_model_without_cross_effects_is_described_as_one():
    y = unrelated(300, 4)
    model = MultiModelVARMA(prediction="most_probable").fit(y=y)
    assert model.order_ == (1, 0)
    assert model.aic_ == pytest.approx(-2 * model.llf_ + 2 * (4 + 4 + 10))
    std = model._result.params.std[4:20].reshape(4, 4)
    assert_array_equal(np.isnan(std), 1 - np.eye(4))
    expected = np.sqrt((1 - model.ar_coef_[0].diagonal() ** 2) / 300)
    assert_allclose(std.diagonal(), expected, rtol=0.05)
    assert_allclose(model.to_statsmodels().forecast(3), model.forecast(3))
    assert "cross effects" in str(model.summary())


def test_paths_have_the_law_of_the_forecast():
    y = unrelated(40, 3)
    y[-2:, 0] = np.nan
    model = MultiModelVARMA().fit(y=y)
    assert model.coupling_probability_ < 0.5
    forecast, paths = model.get_forecast(3), model.simulate(3, 40_000)
    for t in range(3):
        assert_allclose(np.cov(paths[:, t].T), forecast.var_pred_mean[t], atol=0.12)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(seed=st.integers(0, 10**6), n=st.integers(4, 60), cut=st.integers(1, 3))
def test_the_two_filters_of_an_order_count_as_one(seed, n, cut):
    y = unrelated(n, 3, seed)
    y[n // 2, seed % 3] = np.nan
    model = MultiModelVARMA().partial_fit(y=y)
    probabilities = model.order_probabilities_
    assert len(probabilities) == 16
    assert probabilities.sum() == pytest.approx(1)
    assert probabilities.index[0] == model.order_
    path = model.order_probability_path_
    assert_allclose(path.iloc[-1][probabilities.index], probabilities)
    pieces = MultiModelVARMA().partial_fit(y=y[:cut]).partial_fit(y=y[cut:])
    assert_allclose(pieces.forecast(3), model.forecast(3))
