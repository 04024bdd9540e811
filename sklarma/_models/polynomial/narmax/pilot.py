"""Estimate the shocks and the missing values, which the terms are then made of.

This is extended least squares: a regression on the residuals of the last model gives
the next. With those held fixed, every model is linear in its coefficients.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sklarma._mcmc.trace import mixing
from sklarma._numerics.outliers import MAX_MISS, additive_outliers, excess
from sklarma._numerics.sequences import systematic_sample
from sklarma._utils.types import Array

from ..gaps import carried, gap_variances
from . import paths
from .equations import Equations
from .posterior import scout
from .regression import Draws, Regression
from .variables import Variables

_MAX_PASSES = 6
# Passes end when the variance of the shocks keeps more than this share.
_SETTLED = 0.97
# A pass takes the best model that so many short chains find.
_SCOUTS = 3
# How many times larger terms with shocks may make the two `_errors`. A free run's is
# the less certain.
_TOLERANCE = np.array([1.1, 1.5])
# The rows of the free run that judges draws.
_FREE_ROWS = 5000
# The best draws tie, in this share of all, so that their spread is kept.
_TIED = 1 / 16


@dataclass(frozen=True)
class Record:
    """A scaled series that starts with a value, and what is known in each later row.

    ``fixed`` and ``inputs`` leave out the rows that are conditioned on.
    """

    variables: Variables
    y: Array
    fixed: Array
    inputs: Array


class Residuals(NamedTuple):
    """A model's run over the rows after those conditioned on.

    ``y`` is missing at outliers too. ``gain`` is 1 over the variance of a prediction,
    in units of the noise's, which is below 1 after a gap. For several models,
    ``mean`` has a row for each. ``products`` are the variances that the model's
    nonlinear terms add.
    """

    y: Array
    mean: Array
    gain: Array
    products: tuple[float, ...] = ()

    @property
    def seen(self) -> Array:
        """The rows with a value."""
        return ~np.isnan(self.y)

    @property
    def squares(self) -> Array:
        """The squared standardised residuals of those rows."""
        return (self.gain * (self.y - self.mean) ** 2)[..., self.seen]


class Pilot(NamedTuple):
    """A regression, with the variables in its rows and the series without outliers.

    Its terms with a shock go up to ``noise_degree``.
    """

    regression: Regression
    values: Array
    y: Array
    noise_degree: int


def run_model(record: Record, y: Array, draws: Draws, pilot: Pilot) -> Residuals:
    """Run each draw's recursion over ``y``, the rows that `Residuals` has."""
    variables, regression = record.variables, pilot.regression
    p, q, count = variables.p, variables.q, len(draws.coef)
    equations = Equations.of(draws, regression, variables, pilot.values)
    gain, missing = np.ones(len(y)), np.isnan(y)
    if not missing.all():
        gain /= gap_variances(missing, *equations.sides(q), np.zeros((p + q,) * 2))[0]
    start = carried(record.y)[: variables.n_given][::-1][:p]
    state = np.tile(np.append(start, np.zeros(q)), (count, 1))
    offset = regression.fixed(draws) @ record.fixed.T
    mean, none = np.zeros((2, count, len(y)))
    draw = np.arange(count, dtype=np.intc)
    paths.run(equations, draw, offset, record.inputs, y, gain, none, state, mean)
    return Residuals(y, mean[0] if count == 1 else mean, gain)


def find_pilot(
    record: Record, degree: int, robust: bool, count: Callable[[int], object]
) -> Pilot:
    """Return the regression to sample from. It depends on the data alone.

    A model can fit the shocks that were held fixed and yet fail on those of its own.
    So if terms with shocks do worse than none, only the linear ones are offered, and
    if those do too, none are.
    """
    variables = record.variables
    y = record.y[variables.n_given :].copy()
    if robust:
        y[additive_outliers(y, np.hstack([record.fixed[:, 1:], record.inputs]))] = (
            np.nan
        )

    def settled(start: Residuals, noise_degree: int) -> tuple[Pilot, Residuals, Draws]:
        return _settle(record, start, (degree, noise_degree), robust, count)

    plain, residuals, draws = settled(_linear_residuals(record, y), 0)
    if not variables.q:
        return plain
    limits = _TOLERANCE * _errors(record, residuals.y, draws, plain)
    for noise_degree in sorted({variables.noise_degree(degree), 1}, reverse=True):
        pilot, _, draws = settled(residuals, noise_degree)
        if (_errors(record, residuals.y, draws, pilot) <= limits).all():
            return pilot
    return plain


def _errors(record: Record, y: Array, draws: Draws, pilot: Pilot) -> Array:
    """Return the draws' mean squared errors one step ahead, and in a free run."""
    one_step = run_model(record, y, draws, pilot).squares.mean()
    if not record.variables.lags:
        return np.array([one_step, 0])
    free = run_model(record, np.full(len(y), np.nan), draws, pilot)
    return np.array([one_step, free._replace(y=y).squares.mean()])


def followers(record: Record, draws: Draws, pilot: Pilot, count: int) -> Draws:
    """Resample ``count`` draws by how well their free runs follow the record.

    Errors one step ahead can hardly tell a model with the right gain and damping from
    one that slowly runs away. The weight is the normal likelihood of a free run's
    errors, counted at their effective number: near a unit root they say little.
    """
    rows = slice(_FREE_ROWS)
    start = replace(record, fixed=record.fixed[rows], inputs=record.inputs[rows])
    y = pilot.y[rows]
    free = run_model(start, np.full(len(y), np.nan), draws, pilot)
    errors = np.atleast_2d(y - free.mean)[:, ~np.isnan(y)]
    squares = (errors**2).sum(axis=1) + np.finfo(float).tiny
    ranked = np.argsort(squares, kind="stable")
    last = ranked[int(_TIED * len(ranked))]
    effective = mixing(errors[last, None])[1]
    weights = np.minimum(squares[last] / squares[ranked], 1) ** (effective / 2)
    return draws.take(np.sort(ranked[systematic_sample(weights, count)]))


def _settle(
    record: Record,
    last: Residuals,
    degrees: tuple[int, int],
    robust: bool,
    count: Callable[[int], object],
) -> tuple[Pilot, Residuals, Draws]:
    """Take passes; return the last regression, its best model's run and some draws."""
    whole, y = record.y[record.variables.n_given :], last.y
    for _ in range(_MAX_PASSES):
        pilot = _regress(record, last, degrees, robust)
        regression = pilot.regression
        best, draws = scout(regression, _SCOUTS, np.random.default_rng(0))
        model = regression.solve(best[0])[0]
        count(1)
        new = run_model(record, y, model, pilot)
        variance = new.squares.mean()
        higher = (regression.monomials(model)[0] >= 0).sum(axis=1) > 1
        if higher.any():
            # What is wild to a linear model may be just what this one expects.
            expected = new.gain * (whole - new.mean) ** 2 < MAX_MISS**2 * variance
            y = np.where(expected, whole, y)
        restored = np.isnan(y).sum() < np.isnan(new.y).sum()
        if restored:
            new = run_model(record, y, model, pilot)
        new = new._replace(products=tuple(regression.added(model)[higher]))
        if not restored and variance > _SETTLED * last.squares.mean():
            break
        last = new
    return pilot, new, draws


def _variables(record: Record, y: Array, shocks: Array) -> Array:
    """Return the variables, given a complete series and its shocks."""
    start = carried(record.y)[: record.variables.n_given]
    shocks = np.append(np.zeros(len(start)), shocks)
    return record.variables.values(np.append(start, y), record.inputs, shocks)


def _linear_residuals(record: Record, y: Array) -> Residuals:
    """Regress on all past values and inputs, drawing straight lines over the gaps."""
    seen, rows = ~np.isnan(y), np.arange(len(y))
    filled = np.interp(rows, rows[seen], y[seen])
    values = _variables(record, filled, np.zeros(len(y)))
    design = np.hstack([record.fixed, values - values.mean(axis=0)])
    # Two rows for each coefficient leave residuals that are not all zero.
    design = design[:, : max(record.fixed.shape[1], seen.sum() // 2)]
    mean = design @ np.linalg.lstsq(design[seen], y[seen])[0]
    return Residuals(y, np.where(seen, mean, filled), np.ones(len(y)))


def _regress(
    record: Record, last: Residuals, degrees: tuple[int, int], robust: bool
) -> Pilot:
    y, mean, gain, products = last
    seen, filled = last.seen, np.where(last.seen, y, mean)
    values = _variables(record, filled, gain * (filled - mean))[seen]
    weight = gain[seen] / (excess(last.squares) if robust else 1)
    factors = record.variables.candidates(values, *degrees)
    # A linear term may add as much as the series has, and a term with a shock as much
    # as the noise. Other products are like those found so far, and one like the noise.
    whole = max(y[seen].var(), np.finfo(float).tiny)
    noise = max(last.squares.mean(), whole * np.finfo(float).eps ** 2)
    _, _, q = record.variables.orders(factors[:, None]).T
    linear = (factors >= 0).sum(axis=1) == 1
    added = np.select([q > 0, linear], [noise, whole], np.mean([noise, *products]))
    regression = Regression.of(
        y[seen], record.fixed[seen], values, factors, weight, added / noise
    )
    return Pilot(regression, values, y, degrees[1])
