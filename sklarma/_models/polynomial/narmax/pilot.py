"""Estimate the shocks and the missing values, which the terms are then made of.

This is extended least squares: a regression on the residuals of the last model gives
the next. With those held fixed, every model is linear in its coefficients.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklarma._utils.types import Array

from ..gaps import carried, gap_variances
from ..outliers import MAX_MISS, additive_outliers, excess
from . import paths
from .equations import Equations
from .regression import Draws, Regression
from .variables import Variables, candidates

_MAX_PASSES = 6
# Passes end when the variance of the shocks keeps more than this share.
_SETTLED = 0.97
# A pass takes the best model of a chain of this many steps, of this many moves.
_STEPS, _MOVES = 50, 20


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
    in units of the noise's, which is below 1 after a gap.
    """

    y: Array
    mean: Array
    gain: Array

    @property
    def seen(self) -> Array:
        """The rows with a value."""
        return ~np.isnan(self.y)

    @property
    def squares(self) -> Array:
        """The squared standardised residuals of those rows."""
        return (self.gain * (self.y - self.mean) ** 2)[self.seen]


class Pilot(NamedTuple):
    """A regression, with the variables in its rows and the run that they came from."""

    regression: Regression
    values: Array
    residuals: Residuals


def run_model(record: Record, y: Array, model: Draws, pilot: Pilot) -> Residuals:
    """Run one model's recursion over ``y``, the rows that `Residuals` has."""
    variables, regression = record.variables, pilot.regression
    p, q, given = variables.p, variables.q, variables.n_given
    equations = Equations.of(model, regression, variables, pilot.values)
    linear, no_error = equations.linear[0], np.zeros((p + q, p + q))
    ar, ma = linear[:p], linear[variables.size - q :]
    gain = 1 / gap_variances(np.isnan(y), ar, ma, no_error)[0]
    state = np.append(carried(record.y)[:given][::-1][:p], np.zeros(q))[None]
    offset = regression.fixed(model) @ record.fixed.T
    mean, none = np.zeros((2, 1, len(y)))
    draw = np.zeros(1, dtype=np.intc)
    paths.run(equations, draw, offset, record.inputs, y, gain, none, state, mean)
    return Residuals(y, mean[0], gain)


def settle(
    record: Record, degree: int, robust: bool, count: Callable[[int], object]
) -> Pilot:
    """Return the regression on settled shocks. It depends on the data alone."""
    given = record.variables.n_given
    whole, y = record.y[given:], record.y[given:].copy()
    if robust:
        y[additive_outliers(y, np.hstack([record.fixed[:, 1:], record.inputs]))] = np.nan
    last = _linear_residuals(record, y)
    for n_pass in range(_MAX_PASSES):
        pilot = _regress(record, last, degree, robust)
        regression = pilot.regression
        chain = regression.chain(np.ones(1), _STEPS, np.random.default_rng(0))
        chain.run(_STEPS, _MOVES)
        count(1)
        draws = regression.read(chain.trace.draws(0))
        terms = draws.terms[draws.log_posterior.argmax()]
        model = regression.solve(terms[terms >= 0])[0]
        new = run_model(record, y, model, pilot)
        variance = new.squares.mean()
        if record.variables.orders(regression.monomials(model))[0, 0] > 1:
            # What is wild to a linear model may be just what this one expects.
            expected = new.gain * (whole - new.mean) ** 2 < MAX_MISS**2 * variance
            y = np.where(expected, whole, y)
        if np.isnan(y).sum() < np.isnan(new.y).sum():
            new = run_model(record, y, model, pilot)
        elif variance > (_SETTLED if n_pass else 1) * last.squares.mean():
            break
        last = new
    return pilot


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


def _regress(record: Record, last: Residuals, degree: int, robust: bool) -> Pilot:
    y, mean, gain = last
    seen, filled = last.seen, np.where(last.seen, y, mean)
    values = _variables(record, filled, gain * (filled - mean))[seen]
    weight = gain[seen] / (excess(last.squares) if robust else 1)
    factors = candidates(values, degree)
    regression = Regression.of(
        y[seen], record.fixed[seen], values, factors, weight, last.squares.mean()
    )
    return Pilot(regression, values, last)
