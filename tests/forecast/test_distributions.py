import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.tsa.arima_process import arma_acf, arma_pacf

from sklarma._base.fit import Estimates, OrderTable
from sklarma._forecast.distributions import Mixture
from sklarma._numerics.densities import log_density, log_mean_exp
from sklarma._numerics.polynomials import ar_to_pacf, pacf_to_ar, reflect_roots

pytestmark = pytest.mark.filterwarnings("error")

LEVELS = np.array([1e-6, 0.025, 0.3, 0.5, 0.975, 1 - 1e-6])


def law(df):
    return stats.norm() if df is None else stats.t(df)


@pytest.mark.parametrize("df", [None, 2.5, 30, 1e7])
def test_log_density(df):
    z = np.array([-40, -1, 0, 3.0])
    assert_allclose(log_density(z, df), law(df).logpdf(z), rtol=1e-7)


def test_log_mean_exp():
    values = np.array([[-1e4, 0, -np.inf], [-1e4 + 1, -np.inf, -np.inf]])
    expected = special.logsumexp(values[:, :2], axis=0) - np.log(2)
    assert_allclose(log_mean_exp(values), [*expected, -np.inf])


@pytest.mark.parametrize("df", [None, 5])
def test_moments_of_a_mixture(df):
    loc, scale, weights = np.array([-1.0, 3]), np.array([0.5, 2]), np.array([0.7, 0.3])
    x = np.linspace(-400, 400, 80_001)
    mass = 0.01 * law(df).pdf((x[:, None] - loc) / scale) / scale @ weights
    mixture = Mixture(loc[:, None], scale[:, None], weights, df)
    assert_allclose(mixture.mean, mass @ x, rtol=1e-6)
    assert_allclose(mixture.std**2, mass @ (x - mass @ x) ** 2, rtol=1e-5)


@settings(derandomize=True, deadline=None, max_examples=80)
@given(
    parts=st.lists(
        st.tuples(st.floats(-100, 100), st.floats(-3, 3), st.floats(-8, 0)),
        min_size=1,
        max_size=5,
    ),
    df=st.sampled_from([None, 2.1, 6]),
    units=st.sampled_from([1e-12, 1, 1e12]),
)
def test_quantiles_invert_the_distribution_function(parts, df, units):
    loc, scale, weights = np.array(parts).T
    loc, scale, weights = units * loc, units * 10**scale, special.softmax(weights)
    found = Mixture(loc[:, None], scale[:, None], weights, df).quantiles(LEVELS)
    z = (found - loc) / scale
    cdf = special.ndtr(z) if df is None else special.stdtr(df, z)
    assert_allclose(special.ndtri(cdf @ weights), special.ndtri(LEVELS), atol=1e-4)


def test_partial_autocorrelations():
    pacf = np.array([0.5, -0.7, 0.2, 0.9])
    ar = pacf_to_ar(pacf)
    assert_allclose(arma_pacf(np.r_[1, -ar], [1], 5)[1:], pacf)
    assert_allclose(ar_to_pacf(np.stack([ar, ar])), [pacf, pacf])


def test_reflected_roots_keep_the_autocorrelations():
    ma = np.poly([2, 0.5j, -0.5j, -1.25]).real[1:]
    twin = -reflect_roots(-ma)
    assert np.abs(np.roots(np.r_[1, twin])).max() == pytest.approx(0.8)
    assert_allclose(*(arma_acf([1], np.r_[1, part], 5) for part in (ma, twin)))


def test_summaries_of_draws():
    estimates = Estimates.from_draws(["a"], np.arange(1000.0)[::-1, None])
    assert_allclose(
        np.r_[estimates.lower, estimates.values, estimates.upper], [25, 499.5, 974]
    )
    table = OrderTable.from_draws(np.array([[1, 0], [0, 2], [1, 0], [1, 0]]))
    assert table.best == (1, 0)
    assert sorted(table.probabilities) == [0.25, 0.75]
