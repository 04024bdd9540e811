"""The mixture with fixed MA parts: its state, and passes over data."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from .quasi_bayes import QuasiBayes, new_bands
from .sums import new_sums

#: Is told the number of rows that a pass has just gone over.
Counter = Callable[[int], Any]

# Rows between two reports of progress.
_BLOCK = 65_536
# As in the recursion: the least degrees of freedom with a finite variance.
MIN_DOF = 3
# Twelve digits of a series are believed; the least variance is a normal number.
_RESOLUTION, _TINY = 1e-24, 1e-290


def above_rounding(variance: float, reference: float) -> float:
    """Raise a variance to the rounding error of ``reference``, and above zero."""
    return max(variance, _RESOLUTION * reference, _TINY)


def uncounted(rows: int) -> None:
    """Count nothing."""


@stored_as("armmax.Model")
class MixtureModel(NamedTuple):
    """What is fixed while the mixture learns.

    The ARX terms are the inputs, led by a column of ones if ``centred``, and then
    ``p`` lags. The first ``warm_up`` rows are not learned from, and ``n_searched``
    MA coefficients were chosen on the same data. Unless the component is
    ``persistent``, it is drawn anew at each row, as in the paper.
    """

    candidates: Array
    p: int
    centred: bool
    forgetting: float = 1.0
    warm_up: int = 0
    n_searched: int = 0
    persistent: bool = False

    @property
    def separate(self) -> bool:
        """Whether one candidate is right on all rows, so that each has its own sums."""
        return self.persistent and self.forgetting == 1


class Totals(NamedTuple):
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


class Alarm(NamedTuple):
    """The watch for a bad stretch; rows count from 0."""

    raised: float
    scale2: float  # of the saved model
    lead: float  # its gain in log density since the last odd row
    first: float  # the wild row
    last: float  # the last odd row
    recoveries: float
    dropped_first: float  # the latest stretch that was dropped
    dropped_last: float
    component: float  # that of the saved model


@stored_as("armmax.State")
class MixtureState(NamedTuple):
    """All that ``k`` components with ``d`` ARX terms remember.

    Attributes
    ----------
    scalars : ndarray
        The fields of `Totals`.
    coef : ndarray of shape (d,)
        The posterior mean of the ARX part.
    counts, scores : ndarray of shape (k,)
        Dirichlet counts, and the sums of the components' log densities.
    moments : ndarray
        Running means and sums of squares of the inputs and the output.
    data, posterior : ndarray of shape (d + 1, d + 1)
        The extended information matrix without and with the prior, as ``U' D U``.
    bands, memory, memory_cov : ndarray
        Each component's filter, what it remembers, and the covariance of that.
    sums, alarm : ndarray
        What `sums.Sums` keeps for a persistent component; else empty.
    """

    scalars: Array
    coef: Array
    counts: Array
    scores: Array
    moments: Array
    data: Array
    posterior: Array
    bands: Array
    memory: Array
    memory_cov: Array
    sums: Array = np.empty((0, 0, 0))
    alarm: Array = np.empty(0)

    @property
    def watch(self) -> Alarm:
        """The alarm by name; all zero if there is none."""
        size = len(Alarm._fields)
        return Alarm(*(self.alarm[:size].tolist() or [0.0] * size))

    @property
    def totals(self) -> Totals:
        """The scalars by name."""
        return Totals(*self.scalars.tolist())

    @property
    def weights(self) -> Array:
        """The expected weights of the components."""
        return self.counts / self.counts.sum()

    def copy(self) -> MixtureState:
        """Return a state that a kernel may change."""
        return MixtureState(*[part.copy() for part in self])


def new_state(model: MixtureModel, n_inputs: int) -> MixtureState:
    """Return the state before any data."""
    k, q = model.candidates.shape
    size, held = n_inputs + model.p + 1, model.p + q + 1
    state = MixtureState(
        scalars=np.zeros(len(Totals._fields)),
        coef=np.zeros(size - 1),
        counts=np.full(k, 1 / k),
        scores=np.zeros(k),
        moments=np.zeros((2, n_inputs + 1)),
        data=np.zeros((size, size)),
        posterior=np.zeros((size, size)),
        bands=new_bands(model.candidates),
        memory=np.zeros((k, held, size)),
        memory_cov=np.zeros((k, held, held)),
    )
    if model.persistent:
        sums, alarm = new_sums(k if model.separate else 1, size - 1)
        state = state._replace(sums=sums, alarm=alarm)
    QuasiBayes(model, state).refresh(0.0)
    return state


def advance(
    model: MixtureModel,
    state: MixtureState,
    y: Array,
    inputs: Array,
    *,
    learn: bool,
    count: Counter = uncounted,
) -> tuple[MixtureState, Array]:
    """Return the state after more rows, and their mean, deviation and log density."""
    state = state.copy()
    recursion, out = QuasiBayes(model, state), np.empty((3, len(y)))
    for start in range(0, len(y), _BLOCK):
        rows = slice(start, start + _BLOCK)
        out[:, rows] = recursion.run(y[rows], inputs[rows], learn)
        count(min(_BLOCK, len(y) - start))
    return state, out


def flattened(model: MixtureModel, last: MixtureState) -> MixtureState:
    """Return a new state whose prior is ``last``'s ARX posterior, worth half the rows.

    With a flatter prior the ARX part wanders during a pass, and the components'
    scores are noisy; with a sharper one it lags behind a moving simplex.
    """
    totals, d = last.totals, len(last.coef)
    worth = min(totals.observed / 2, totals.learned)
    state = new_state(model, d - model.p)
    state.scalars[:] = totals._replace(
        rows=0, primed=0, observed=0, learned=worth, log_score=0, log_jacobian=0
    )
    state.data[:] = last.data
    state.data[np.diag_indices(d + 1)] *= worth / max(totals.learned, 1)
    QuasiBayes(model, state).refresh(totals.scale2)
    return state


def coef_root(state: MixtureState) -> Array:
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


def residual_squares(state: MixtureState) -> float:
    """Return the sum of squared whitened residuals at the posterior mean."""
    diagonal = state.data.diagonal()
    unit = state.data.copy()
    unit.flat[:: len(unit) + 1] = 1
    return float(diagonal @ (unit[:, -1] - unit[:, :-1] @ state.coef) ** 2)
