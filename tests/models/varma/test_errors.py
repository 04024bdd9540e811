"""The coefficients' standard errors, against closed forms and repeated samples."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg
from scipy.signal import lfilter

from sklarma import MultiModelVARMA
from sklarma._models.varma.errors import _integrate
from sklarma.datasets import make_varma

from .models import V11


@settings(derandomize=True, deadline=None, max_examples=20)
@given(seed=st.integers(0, 10**6), time=st.floats(0.01, 8))
def test_the_integral_solves_lyapunovs_equation(seed, time):
    drift, root = np.random.default_rng(seed).normal(size=(2, 4, 4)) / 2
    noise = root @ root.T
    decay, cov = _integrate(drift, noise, time)
    assert_allclose(decay, linalg.expm(drift * time), rtol=1e-8, atol=1e-10)
    change = decay @ noise @ decay.T - noise
    assert_allclose(drift @ cov + cov @ drift.T, change, atol=1e-4 * abs(cov).max())


def test_a_long_pass_has_the_limiting_errors_of_extended_least_squares():
    # For MA(1), n times the variance tends to 1 for the coefficient, where maximum
    # likelihood has 1 - b^2, and to (1 + b) / (1 - b) for the constant.
    n, b = 100_000, -0.6
    y = make_varma(n, ma=[[b]], random_state=0)[:, 0]
    std = MultiModelVARMA(max_p=0, max_q=1).fit(y)._result.params.std
    assert_allclose(n * std[:2] ** 2, [(1 + b) / (1 - b), 1], rtol=0.05)


def coverage(samples, truth):
    """Return how often the interval of each coefficient held the truth."""
    inside = []
    for X, y in samples:
        model = MultiModelVARMA(max_p=1, max_q=1).fit(X, y)
        params, k = model._result.params, len(truth)
        assert model.order_ == (1, 1)
        covered = (params.lower[:k] < truth) & (truth < params.upper[:k])
        inside.append(np.where(np.isnan(params.std[:k]), np.nan, covered))
    return np.array(inside)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "runs"),
    [
        ({"ar": [[[0.5]]], "ma": [[[0.8]]]}, 6400),
        (V11, 200),
        ({"ar": [0.5 * np.eye(4)], "ma": [0.8 * np.eye(4)]}, 200),
    ],
    ids=["one series", "two", "four unrelated"],
)
def test_intervals_of_the_lags_cover(truth, runs):
    samples = ((None, make_varma(400, **truth, random_state=s)) for s in range(runs))
    m = len(truth["ar"][0])
    values = np.r_[np.zeros(m), np.ravel(truth["ar"]), np.ravel(truth["ma"])]
    for part in np.hsplit(coverage(samples, values)[:, m:], 2):
        # Three standard errors of a share of 800 values, the fewest of any case.
        assert np.nanmean(part) == pytest.approx(0.95, abs=0.024)


@pytest.mark.slow
def test_the_interval_of_a_persistent_regressor_covers():
    def samples():
        for seed in range(400):
            x, e = np.random.default_rng(seed).normal(size=(2, 450))
            x = lfilter([1], [1, -0.9], x)
            y = lfilter([1], [1, -0.5], 0.3 * x + lfilter([1, 0.8], [1], e))
            yield x[50:, None], y[50:]

    found = coverage(samples(), np.array([0, 0.5, 0.8, 0.3])).mean(axis=0)
    assert found[3] == pytest.approx(0.95, abs=0.033)
