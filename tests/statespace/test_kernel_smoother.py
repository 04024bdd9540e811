"""Scores and information of events, against the dense quadratic form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from statsmodels.tsa.arima_process import arma_acovf

from sklarma._statespace.smoother import Smoother

N, PERIOD = 40, 4
MODELS = [([], []), ([0.6, -0.3], [0.4]), ([0.5], [-0.3, 0, 0, -0.8, 0.24])]


def whitening(ar, ma, d, D, seen):
    """The matrix from a series to its standardised errors, a row for each time."""
    operator = np.eye(N)
    operator = np.diff(operator[PERIOD:] - operator[:-PERIOD] if D else operator, d, 0)
    lost = N - len(operator)
    summed, later = np.linalg.inv(operator[:, lost:]), seen[lost:]
    cov = linalg.toeplitz(arma_acovf(np.r_[1, -ar], np.r_[1, ma], N - lost))
    root = np.linalg.cholesky(summed[later] @ cov @ summed[later].T)
    white = np.zeros((N, N))
    white[lost:][later] = np.linalg.solve(root, summed[later] @ operator)
    return white


@pytest.mark.parametrize("gaps", [[], [7, 18, 19, 20, 39]])
@pytest.mark.parametrize(("d", "D"), [(0, 0), (1, 0), (2, 0), (0, 1), (1, 1)])
@pytest.mark.parametrize(("ar", "ma"), MODELS)
def test_backward_recursions_equal_the_quadratic_form(ar, ma, d, D, gaps):
    rng = np.random.default_rng(0)
    y, weights = rng.standard_normal(N).cumsum(), rng.uniform(0.3, 3, N)
    ar, ma, seen = np.array(ar), np.array(ma), ~np.isin(np.arange(N), gaps)
    smoother, white = (
        Smoother(ar, ma, d, D, PERIOD, seen),
        whitening(ar, ma, d, D, seen),
    )
    errors, q = smoother.errors(y[None])[0], weights * smoother.precision
    assert_allclose(errors * np.sqrt(smoother.precision), white @ y, atol=1e-7)

    form = white.T * weights @ white
    events = np.array([np.eye(N), np.triu(np.ones((N, N)))])
    assert_allclose(smoother.scores(q * errors), events @ form @ y, atol=1e-7)
    information = (events @ form * events).sum(axis=2)
    assert_allclose(smoother.information(q), information, atol=1e-7)


def test_arrays_of_another_length_are_refused():
    smoother = Smoother([0.5], [], 0, 0, 1, np.ones(5, dtype=bool))
    for method, shape in [("errors", (1, 6)), ("scores", 4), ("information", 6)]:
        with pytest.raises(ValueError, match="one value for each row"):
            getattr(smoother, method)(np.ones(shape))
