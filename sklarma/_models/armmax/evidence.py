"""The evidence for an MA part, with the ARX part and the noise integrated out."""

from __future__ import annotations

from math import log
from typing import NamedTuple

import numpy as np

from sklarma._numerics.hannan_rissanen import hannan_rissanen
from sklarma._numerics.interpolation import interpolate_gaps
from sklarma._numerics.polynomials import reflect_roots
from sklarma._utils.types import Array

from .mixture import (
    MIN_DOF,
    Counter,
    MixtureModel,
    MixtureState,
    above_rounding,
    advance,
    new_state,
    uncounted,
)
from .quasi_bayes import QuasiBayes
from .regression import integrate, regress

_STEP = 1e-3  # of the finite differences
# A start needs no more than the latest rows, and room for a simplex around it.
_START_ROWS, _START_RADIUS = 5000, 0.95


class Sample(NamedTuple):
    """A series with its input terms; rows from ``start`` on are explained."""

    y: Array
    inputs: Array
    centred: bool
    start: int = 0
    counter: Counter = uncounted

    def after_lags(self, p: int) -> Sample:
        """Leave the first ``p`` rows of the series to be lags."""
        first = int(np.argmax(~np.isnan(self.y)))
        return self._replace(start=max(first + p, self.start))

    def only(self, kept: Array) -> Sample:
        """Keep the inputs that a mask marks."""
        return self._replace(inputs=np.ascontiguousarray(self.inputs[:, kept]))

    @property
    def n(self) -> int:
        """The number of observations explained."""
        return int(np.count_nonzero(~np.isnan(self.y[self.start :])))

    def model(self, candidates: Array, p: int) -> MixtureModel:
        """Return the mixture that explains these rows."""
        return MixtureModel(candidates.copy(), p, self.centred, warm_up=self.start)

    def learn(
        self, model: MixtureModel, state: MixtureState | None = None
    ) -> MixtureState:
        """Pass over all rows."""
        state = state or new_state(model, self.inputs.shape[1])
        return advance(
            model, state, self.y, self.inputs, learn=True, count=self.counter
        )[0]


class Evidence:
    """The log evidence of a sample under ``p`` AR lags, as a function of the MA part.

    It is comparable between orders and sets of inputs on the same rows, and is the
    same for an MA part and its root-reflected equivalents.
    """

    def __init__(self, sample: Sample, p: int) -> None:
        self.sample, self.p, self.n = sample, p, sample.n
        model = sample.model(np.empty((1, 0)), p)
        state = sample.learn(model)
        totals = state.totals
        self._precision = QuasiBayes(model, state).precision()
        self.variance = state.moments[1, -1] / max(totals.observed, 1)
        self._own_dof = max(self.n - len(self._precision), 0)
        self._known: dict[bytes, tuple[float, Array]] = {}

        y = sample.y - totals.origin
        end = len(y) - int(np.argmax(~np.isnan(y[::-1])))
        times = np.arange(sample.start, end)
        lags = y[times[:, None] - np.array([*range(1, p + 1), 0])]
        self._gaps = bool(np.isnan(lags).any())
        self._rows = np.ascontiguousarray(np.hstack([sample.inputs[times], lags]))

    def __call__(self, ma: Array) -> float:
        """Return the log evidence."""
        return self._evaluate(ma)[0]

    def objective(self, vertices: Array) -> tuple[Array, float]:
        """Rate each vertex by itself, and the simplex by their average evidence."""
        scores = np.array([self._evaluate(vertex)[0] for vertex in vertices])
        return scores, float(np.logaddexp.reduce(scores)) - log(len(scores))

    def _evaluate(self, ma: Array) -> tuple[float, Array]:
        key = ma.tobytes()
        if key not in self._known:
            if self._gaps:
                state = self.sample.learn(self.sample.model(ma[None], self.p))
                factor, log_det = state.data, -2 * state.totals.log_jacobian
            else:
                factor, log_det = regress(ma.copy(), self._rows)
                self.sample.counter(len(self._rows))
            # As in the recursion, the series' variance fills in for a few residuals.
            dof = max(self._own_dof, MIN_DOF)
            level = (factor[-1, -1] + (dof - self._own_dof) * self.variance) / dof
            level = above_rounding(level, self.variance)
            rows = self.n - self.sample.centred
            value, coef = integrate(factor, self._precision, level, rows)
            self._known[key] = value - log_det / 2, coef
        return self._known[key]

    def curvature(self, ma: Array) -> tuple[Array, Array]:
        """Return the axes of the MA part's posterior, and how the ARX part follows.

        Each column of the first result is one standard deviation long, and at most 1.
        The second is the derivative of the ARX coefficients by the MA coefficients.
        """
        q, steps = len(ma), _STEP * np.eye(len(ma))
        up = [self._evaluate(ma + step) for step in steps]
        down = [self._evaluate(ma - step) for step in steps]
        bend = np.array(
            [2 * self(ma) - a[0] - b[0] for a, b in zip(up, down, strict=True)]
        )
        hessian = np.diag(bend)
        for i in range(q):
            for j in range(i):
                both = steps[i] + steps[j]
                total = 2 * self(ma) - self(ma + both) - self(ma - both)
                hessian[i, j] = hessian[j, i] = (total - bend[i] - bend[j]) / 2
        values, vectors = np.linalg.eigh(hessian / _STEP**2)
        # A fixed orientation, so that rounding cannot turn a simplex over.
        vectors = vectors * np.where(vectors.sum(axis=0) < 0, -1, 1)
        slopes = [(a[1] - b[1]) / (2 * _STEP) for a, b in zip(up, down, strict=True)]
        return vectors / np.sqrt(np.maximum(values, 1)), np.array(slopes).T

    def first_guess(self, q: int) -> Array:
        """Return the invertible Hannan-Rissanen estimate, with gaps interpolated."""
        y, inputs, centred, start, _ = self.sample
        seen = np.flatnonzero(~np.isnan(y))
        y = interpolate_gaps(y[: seen[-1] + 1] - centred * y[seen[0]])
        rows = slice(max(start, len(y) - _START_ROWS), len(y))
        y, inputs = y[rows], inputs[rows]
        long = min(max(2 * (self.p + q), int(np.log(len(y)) ** 1.5)), len(y) // 4)
        if long < max(self.p, q):
            return np.zeros(q)
        rows = slice(long, None)
        ar_lags, ma_lags = range(1, self.p + 1), range(1, q + 1)
        shocks = hannan_rissanen(y, inputs, range(1, long + 1), rows=rows)[1]
        coef = hannan_rissanen(y, inputs, ar_lags, ma_lags, shocks, rows=rows)[0]
        return -reflect_roots(-coef[-q:], _START_RADIUS)
