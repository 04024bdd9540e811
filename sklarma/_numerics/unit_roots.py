"""Tests of whether a series keeps its level."""

from typing import NamedTuple

import numpy as np

from sklarma._utils.types import Array

#: Critical values of `kpss`.
KPSS_AT_5_PERCENT, KPSS_AT_1_PERCENT = 0.463, 0.739
#: What is left of a standardised series below this is rounding.
FLAT = 1e-12


class DickeyFuller(NamedTuple):
    """The t statistics of the lagged level and of time."""

    level: float
    trend: float


def kpss(values: Array, lags: int) -> float:
    """Return the KPSS statistic, whose statsmodels form changes between releases."""
    errors = values - values.mean()
    long_run = errors @ errors + 2 * sum(
        (1 - lag / (lags + 1)) * (errors[lag:] @ errors[:-lag])
        for lag in range(1, lags + 1)
    )
    return float((errors.cumsum() ** 2).mean() / long_run)


def dickey_fuller(values: Array, lags: int) -> DickeyFuller:
    """Regress the changes on the level, a line and ``lags`` earlier changes.

    ``values`` are of unit size, without gaps, and more than ``2 lags + 4``.
    """
    changes = np.diff(values)
    n = len(changes) - lags
    past = [changes[lags - lag : -lag] for lag in range(1, lags + 1)]
    X = np.column_stack([values[lags:-1], np.linspace(-1, 1, n), np.ones(n), *past])
    inverse = np.linalg.pinv(X.T @ X, hermitian=True)
    coef = inverse @ (changes[lags:] @ X)
    variance = np.sum((changes[lags:] - X @ coef) ** 2) / (n - len(coef))
    std = np.sqrt(variance * inverse.diagonal()[:2]) + FLAT
    return DickeyFuller(*(coef[:2] / std).tolist())
