"""Fit an estimator to the filtered series, and describe it in the units of y."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from sklarma._base.fit import Fit
from sklarma._base.forecaster import Forecaster
from sklarma._data.grid import Data, first_grid
from sklarma._data.inputs import Rows
from sklarma._data.table import Table
from sklarma._utils.types import Array

from .choice import Settings, choose
from .differences import Levels
from .predictor import Filter, Prepared, RestoringPredictor

# The variance of a level before any row, over that of its series.
_DIFFUSE = 1e6


def fit_all(estimator: Forecaster, settings: Settings, data: Data) -> Fit:
    """Choose the filter, and fit a clone of ``estimator`` to what it leaves."""
    transform, differences = choose(settings, data)
    m, d = differences.m, len(differences.recent)
    chain = Filter(transform, differences, Levels(*np.zeros((2, m, d))), 0)
    rows = chain.prepare(data.y, data.X)
    start = np.zeros((m, d))
    start[:, :1] = np.nanmean(rows.z, axis=0)[:, None]
    cov = _DIFFUSE * np.nanvar(rows.z, axis=0)[:, None, None] * np.eye(d)
    chain = chain._replace(levels=Levels(start, cov))

    first = int(np.argmax(~np.isnan(rows.w).all(axis=1)))
    y = Table(rows.w[first:], None, data.y_names, m == 1)
    X = Table(rows.X[first:], None, data.x_names, False)
    model: Forecaster = clone(estimator)
    grid = first_grid(
        Rows(y, X, None, slice(None)),
        model._name,
        multivariate=model._multivariate,
        whole=True,
    )
    return _describe(model._fit_grid(grid), chain, rows, 0.0)


def learn(fit: Fit, data: Data) -> Fit:
    """Let the estimator go on learning, through the filter as it was chosen."""
    predictor = fit.predictor
    assert isinstance(predictor, RestoringPredictor)
    model: Any = copy.copy(fit.extra["estimator"])
    # Its own state lacks the rows of any update.
    moved = replace(model._result, predictor=predictor.model.model)  # type: ignore[attr-defined]
    model._state_ = replace(model._state, fit=moved)
    rows = predictor.chain.prepare(data.y, data.X)
    model.partial_fit(rows.X, rows.w[:, 0] if rows.w.shape[1] == 1 else rows.w)
    return _describe(model, predictor.chain, rows, fit.extra["log_slopes"])


def _describe(
    model: Forecaster, chain: Filter, rows: Prepared, earlier: Array | float
) -> Fit:
    """Return the fit of ``model``, which has just taken in the last of ``rows``.

    ``earlier`` is the sum of the log Jacobians of the rows before, and their number.
    """
    own, span, transform = model._result, model._state.history.whole, chain.transform
    mean, std = np.full((2, *rows.w.shape), np.nan)
    mean[-len(span.y) :], std[-len(span.y) :] = span.fitted, span.std
    absent = np.isnan(mean + std)
    mean[absent], std[absent] = (
        0,
        np.sqrt(np.diag(np.atleast_2d(own.sigma2)))[absent.nonzero()[1]],
    )
    mean, std, after = chain.predict(rows, mean, std)
    mean, std = transform.moments(mean, std, chain.n)
    mean[absent | np.isnan(rows.season)] = std[absent | np.isnan(rows.season)] = np.nan

    scored = ~np.isnan(rows.w)
    slopes = transform.log_slope(rows.y)[scored]
    log_slopes = earlier + np.array([slopes.sum(), scored.any(axis=1).sum()])
    differences = after.differences
    notes: dict[str, Any] = {
        "Estimator": model._name,
        "Box-Cox power": transform.power,
        "Differences": len(differences.recent),
    }
    if period := len(differences.season):
        notes |= {"Period": period, "Seasonal smoothing": differences.smoothing}
    if len(transform.coef):
        notes["Fourier terms"] = len(transform.coef)
    chosen = np.count_nonzero(transform.coef) + (0 < differences.smoothing < 1)
    return replace(
        own,
        predictor=RestoringPredictor(model._predictor, model._state.layout.kept, after),
        fitted=mean,
        fitted_std=std,
        llf=own.llf + own.n_obs * log_slopes[0] / log_slopes[1],
        n_params=own.n_params + int(chosen),
        notes=notes | own.notes,
        extra={"estimator": model, "log_slopes": log_slopes},
    )
