"""Forecasters simple enough to check by hand, which test the shared layer alone."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sklarma._base.fit import Estimates, Fit, OrderTable
from sklarma._base.forecaster import Forecaster
from sklarma._base.online import OnlineForecaster
from sklarma._forecast.distributions import Mixture
from sklarma._forecast.predictor import Filtered
from sklarma._numerics.densities import log_density


@dataclass(frozen=True)
class Walk:
    """A random walk with unit drift and unit noise, plus the sum of the regressors."""

    level: float = np.nan
    age: int = 1

    def forecast(self, X):
        ages = self.age + np.arange(len(X))
        return Mixture((self.level + ages + X.sum(axis=1))[None], np.sqrt(ages)[None])

    def simulate(self, X, n_paths, rng):
        shocks = rng.standard_normal((n_paths, len(X)))
        shocks[:, 0] *= np.sqrt(self.age)
        return self.forecast(X).mean + shocks.cumsum(axis=1)

    def filter(self, y, X):
        level, age, mean, std = self.level, self.age, [], []
        for value, offset in zip(y, X.sum(axis=1), strict=True):
            mean.append(level + age + offset)
            std.append(np.sqrt(age))
            level, age = (level, age + 1) if np.isnan(value) else (value - offset, 1)
        mean, std = np.array(mean), np.array(std)
        density = log_density((y - mean) / std) - np.log(std)
        return Filtered(mean, std, density, Walk(level, age))


def describe(walk, data):
    mean, std, density, after = walk.filter(data.y, data.X)
    names = ["const", *data.x_names, "sigma2"]
    return Fit(
        predictor=after,
        order=(1, 0),
        ar=np.ones(1),
        ma=np.empty(0),
        sigma2=1.0,
        params=Estimates.from_normal(names, np.ones(len(names)), 0.1),
        fitted=mean,
        fitted_std=std,
        llf=np.nansum(density),
        n_params=len(names),
        n_obs=data.n_observed,
        orders=OrderTable(np.array([[0, 0], [1, 0]]), np.array([0.25, 0.75])),
        extra={"data": data},
    )


class Drift(Forecaster):
    """``data_`` is what the algorithm was given."""

    def __init__(self, *, problem="", random_state=None):
        self.problem = problem
        self.random_state = random_state

    def _check_params(self):
        pass

    def _fit(self, data):
        return replace(describe(Walk(), data), problem=self.problem)

    @property
    def data_(self):
        return self._result.extra["data"]


class OnlineDrift(OnlineForecaster, Drift):
    def _learn(self, fit, data):
        return describe(fit.predictor, data)


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def series(index, name="sales"):
    return pd.Series(noise(len(index)), index, name=name)


def bare(dates):
    """Return dates as read from a file: without a frequency."""
    return pd.DatetimeIndex(dates, freq=None)
