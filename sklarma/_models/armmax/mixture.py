"""The mixture with fixed MA parts: its state, and passes over data."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from .mixture_kernel import Bank, new_bands

#: Is told the number of rows that a pass has just gone over.
Counter = Callable[[int], Any]

_BLOCK = 65_536


def uncounted(rows: int) -> None:
    """Count nothing."""


@stored_as("armmax.Model")
class Model(NamedTuple):
    """What is fixed while the mixture learns.

    The ARX terms are the inputs, led by a column of ones if ``centred``, and then
    ``p`` lags. The first ``warm_up`` rows are not learned from, and ``n_searched``
    MA coefficients were chosen on the same data.
    """

    candidates: Array
    p: int
    centred: bool
    forgetting: float = 1.0
    warm_up: int = 0
    n_searched: int = 0


class Tally(NamedTuple):
    """The scalars of a state."""

    rows: float
    primed: float  # rows that went to fill the lags
    observed: float
    learned: float
    origin: float  # subtracted from the output: its first value, if centred
    dof: float  # of the Student-t predictions
    scale2: float  # their squared scale; zero until the output has varied
    log_score: float  # the sum of the log predictive densities
    log_jacobian: float  # what whitening and mixing add to the log-likelihood


@stored_as("armmax.State")
class State(NamedTuple):
    """All that ``k`` components with ``d`` ARX terms remember.

    Attributes
    ----------
    tally : ndarray
        The fields of `Tally`.
    coef : ndarray of shape (d,)
        The posterior mean of the ARX part.
    counts, scores : ndarray of shape (k,)
        Dirichlet counts, and the sums of the components' log densities.
    moments : ndarray
        Running means and sums of squares of the inputs and the output.
    data, posterior : ndarray of shape (d + 1, d + 1)
        The extended information matrix without and with the prior, as ``U' D U``.
    bands, memory, doubt : ndarray
        Each component's filter, what it remembers, and the covariance of that.
    """

    tally: Array
    coef: Array
    counts: Array
    scores: Array
    moments: Array
    data: Array
    posterior: Array
    bands: Array
    memory: Array
    doubt: Array

    @property
    def totals(self) -> Tally:
        """The scalars by name."""
        return Tally(*self.tally.tolist())

    @property
    def weights(self) -> Array:
        """The expected weights of the components."""
        return self.counts / self.counts.sum()

    def copy(self) -> State:
        """Return a state that a kernel may change."""
        return State(*[part.copy() for part in self])


def new_state(model: Model, n_inputs: int) -> State:
    """Return the state before any data."""
    k, q = model.candidates.shape
    size, held = n_inputs + model.p + 1, model.p + q + 1
    state = State(
        tally=np.zeros(len(Tally._fields)),
        coef=np.zeros(size - 1),
        counts=np.full(k, 1 / k),
        scores=np.zeros(k),
        moments=np.zeros((2, n_inputs + 1)),
        data=np.zeros((size, size)),
        posterior=np.zeros((size, size)),
        bands=new_bands(model.candidates),
        memory=np.zeros((k, held, size)),
        doubt=np.zeros((k, held, held)),
    )
    Bank(model, state).refresh(0.0)
    return state


def advance(
    model: Model,
    state: State,
    y: Array,
    inputs: Array,
    *,
    learn: bool,
    count: Counter = uncounted,
) -> tuple[State, Array]:
    """Return the state after more rows, and their mean, deviation and log density."""
    state = state.copy()
    bank, out = Bank(model, state), np.empty((3, len(y)))
    for start in range(0, len(y), _BLOCK):
        rows = slice(start, start + _BLOCK)
        out[:, rows] = bank.run(y[rows], inputs[rows], learn)
        count(min(_BLOCK, len(y) - start))
    return state, out


def flattened(model: Model, last: State) -> State:
    """Return a new state whose prior is ``last``'s ARX posterior, worth half the rows.

    With a flatter prior the ARX part wanders during a pass, and the components'
    scores are noisy; with a sharper one it lags behind a moving simplex.
    """
    totals, d = last.totals, len(last.coef)
    worth = min(totals.observed / 2, totals.learned)
    state = new_state(model, d - model.p)
    state.tally[:] = totals._replace(
        rows=0, primed=0, observed=0, learned=worth, log_score=0, log_jacobian=0
    )
    state.data[:] = last.data
    state.data[np.diag_indices(d + 1)] *= worth / max(totals.learned, 1)
    Bank(model, state).refresh(totals.scale2)
    return state


def coef_root(state: State) -> Array:
    """Return ``R`` such that ``R @ R.T`` is the coefficients' covariance over ``r``."""
    d = len(state.coef)
    if d == 0:
        return np.empty((0, 0))
    factor = state.posterior[:d, :d]
    diagonal = factor.diagonal()
    inverse = dtrtri(factor, unitdiag=1)[0]
    inverse.flat[:: d + 1] = 1
    # A term that was always zero has no information, and no coefficient either.
    return inverse / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))


def residual_squares(state: State) -> float:
    """Return the sum of squared whitened residuals at the posterior mean."""
    diagonal = state.data.diagonal()
    unit = state.data.copy()
    unit.flat[:: len(unit) + 1] = 1
    return float(diagonal @ (unit[:, -1] - unit[:, :-1] @ state.coef) ** 2)
