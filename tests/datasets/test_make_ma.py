import numpy as np
import pytest
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.stattools import acovf

from sklarma.datasets import make_ma


@pytest.mark.parametrize(
    ("noise", "mean"), [("normal", 3), ("exponential", 3 + 2 * 1.2)]
)
def test_moments(noise, mean):
    y = make_ma(
        200_000, ma=[0.6, -0.4], noise=noise, sigma2=4, intercept=3, random_state=0
    )
    assert y.mean() == pytest.approx(mean, abs=0.02)
    expected = arma_acovf([1], [1, 0.6, -0.4], 4, sigma2=4)
    assert acovf(y, nlag=3) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(
    ("name", "value"),
    [("n_samples", 0), ("ma", [np.nan]), ("ma", "a"), ("noise", "t"), ("sigma2", -1)],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        make_ma(**{name: value})
