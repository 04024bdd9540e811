"""Describe series that all follow exact patterns as a fit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sklarma._base.fit import Estimates, Fit, OrderTable
from sklarma._data.grid import Data
from sklarma._numerics.densities import LOG_2PI

from .composite import CompositePredictor, Patterns
from .patterns import Pattern


def exact_fit(
    data: Data, patterns: Patterns, n_parts: int, amend: Callable[[Fit], Fit]
) -> Fit:
    """Describe series that all follow exact patterns, as a model of order zero."""
    exact = [pattern for pattern in patterns if pattern]
    variances = np.array([pattern.sigma2 for pattern in exact])
    several = data.y.ndim > 1
    names, values = [], []
    for series, pattern in zip(data.y_names, exact, strict=True):
        const = pattern.drift or pattern.cycle.mean()
        suffix = f".{series}" * (len(exact) > 1)
        names += [name + suffix for name in ("const", *data.x_names, "sigma2")]
        values += [const, *pattern.beta, pattern.sigma2]
    seen = np.count_nonzero(~np.isnan(data.y), axis=0)
    lags = np.empty((0, len(exact), len(exact)) if several else 0)
    fit = Fit(
        predictor=CompositePredictor(None, patterns),
        order=(0,) * n_parts,
        ar=lags,
        ma=lags,
        sigma2=np.diag(variances) if several else variances[0],
        params=Estimates.from_normal(names, values, 0.0),
        fitted=data.y,
        fitted_std=np.zeros(data.y.shape) + np.sqrt(variances),
        llf=float(-0.5 * np.sum(seen * (LOG_2PI + np.log(variances)))),
        n_params=len(names),
        n_obs=data.n_observed,
        notes={"Exact pattern": ", ".join(map(_describe, exact))},
    )
    fit = amend(fit)
    return replace(fit, orders=OrderTable(np.array([fit.order]), np.ones(1)))


def _describe(pattern: Pattern) -> str:
    if pattern.sinusoids:
        periods = 2 * np.pi / pattern.sinusoids.frequencies
        return "sinusoid of period " + " and ".join(
            f"{period:.5g}" for period in periods
        )
    if len(pattern.cycle) > 1:
        return f"cycle of {len(pattern.cycle)}"
    return "line" if pattern.drift else "constant"
