"""Fitted estimators that the tests of the extras share and never change."""

import numpy as np
import pandas as pd
import pytest

from sklarma import (
    BayesianARIMA,
    BayesianMA,
    MultiModelVARMA,
    NoiseIndicatorARMA,
    PolynomialARMA,
)
from sklarma.datasets import make_arima, make_ma, make_noise_indicator_arma, make_varma


@pytest.fixture(scope="session")
def monthly():
    values = 10 + make_arima(120, ar=[0.6], random_state=0)
    months = pd.period_range("2010-01", periods=120, freq="M", name="month")
    return pd.Series(values, months, name="sales")


@pytest.fixture(scope="session")
def pair():
    values = make_varma(150, ar=[[[0.7, 0.1], [0, 0.5]]], mean=[0, 50], random_state=0)
    return pd.DataFrame(values, pd.date_range("2020", periods=150), ["a", "b"])


@pytest.fixture(scope="session")
def arima(monthly):
    return BayesianARIMA(max_p=2, max_q=2, max_P=1, max_Q=1, random_state=0).fit(
        monthly
    )


@pytest.fixture(scope="session")
def bank(pair):
    return MultiModelVARMA(max_p=2, max_q=1).fit(y=pair)


@pytest.fixture(scope="session")
def skewed():
    y = make_ma(120, ma=[0.6], noise="exponential", random_state=0)
    return BayesianMA(max_q=3, noise="exponential", random_state=0).fit(y)


@pytest.fixture(scope="session")
def polynomial(monthly):
    return PolynomialARMA(max_degree=2, max_p=2, max_q=1, random_state=0).fit(monthly)


@pytest.fixture(scope="session")
def indicator():
    y = make_noise_indicator_arma(300, random_state=0)
    return NoiseIndicatorARMA(random_state=0).fit(np.asarray(y))


@pytest.fixture(params=["arima", "skewed", "polynomial", "indicator"])
def sampler(request):
    return request.getfixturevalue(request.param)
