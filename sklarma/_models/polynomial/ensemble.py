"""Forecast, simulate and filter with an equal mixture of nonlinear models."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from sklarma._forecast.distributions import Mixture
from sklarma._forecast.predictor import Filtered
from sklarma._numerics.densities import log_density, log_mean_exp
from sklarma._numerics.polynomials import lagged
from sklarma._numerics.scaling import Scaling
from sklarma._utils.checks import warn
from sklarma._utils.types import Array

from .gaps import carried, gap_variances

_N_PATHS = 2048  # leave an error of about 2% of a deviation in a forecast
_MAX_CELLS = 2**24  # paths times steps in a forecast
_BLOCK = 2**17  # paths times steps in one call of the kernel
# A path has escaped at this many ranges from the middle of the data. The warning
# needs this share of the paths, and enough of them to measure it.
_ESCAPE, _MANY_ESCAPE, _MIN_PATHS = 0.75, 1 / 3, 20

#: Takes each path's draw, rows of the design, and the last five arrays of `paths.run`.
Kernel = Callable[..., None]


class Ensemble:
    """The base of records that hold draws, each with its own past values and shocks.

    All is in standardised coordinates. ``gap_cov`` is the error that missing values
    left in ``state``, by the linear model ``typical``; ``reach`` is the range of
    the training data.
    """

    sigma: Array
    typical: tuple[Array, Array]
    reach: tuple[float, float]
    state: Array
    gap_cov: Array

    @property
    def scaling(self) -> Scaling:
        """The map from the user's series to the model's."""
        raise NotImplementedError

    @property
    def n_given(self) -> int:
        """The rows at the start of a record that are conditioned on."""
        raise NotImplementedError

    @property
    def _feeds_back(self) -> Array:
        """Whether each draw is nonlinear in past values."""
        raise NotImplementedError

    def _design(self, X: Array) -> Array:
        """Return what the kernel needs to know of the next rows of regressors."""
        raise NotImplementedError

    def _kernel(self, used: Array) -> Kernel:
        """Return the kernel for some of the draws."""
        raise NotImplementedError

    def _after(self, X: Array, state: Array, gap_cov: Array) -> Self:
        """Return the record as it stands after rows with these regressors."""
        record: Any = self
        return replace(record, state=state, gap_cov=gap_cov)

    def forecast(self, X: Array) -> Mixture:
        """Return the mixture, over simulated paths, of each step's normal law."""
        pairs = max(16, min(_N_PATHS, _MAX_CELLS // len(X)) // 2)
        n_draws = len(self.sigma)
        if pairs >= n_draws:
            pairs -= pairs % n_draws
        draw = np.repeat(np.arange(pairs) * n_draws // pairs, 2)
        # Opposite shocks in pairs make the mean of a linear model exact.
        shape = (len(self.gap_cov) + len(X), pairs, 1)
        noise = np.random.default_rng(0).standard_normal(shape) * [1, -1]
        mean, _ = self._future(X, draw, noise.reshape(len(noise), -1).T)
        scaling = self.scaling
        return Mixture(scaling.undo(mean), scaling.scale * self.sigma[draw, None])

    def simulate(self, X: Array, n_paths: int, rng: np.random.Generator) -> Array:
        """Return future paths, each of a draw picked at random."""
        draw = rng.integers(len(self.sigma), size=n_paths)
        noise = rng.standard_normal((len(self.gap_cov) + len(X), n_paths)).T
        mean, shocks = self._future(X, draw, noise)
        return self.scaling.undo(mean + shocks)

    def _future(self, X: Array, draw: Array, noise: Array) -> tuple[Array, Array]:
        """Return the conditional means along paths, and the paths' shocks."""
        errors, shocks = np.hsplit(noise * self.sigma[draw, None], [len(self.gap_cov)])
        state = self.state[draw]
        if self.gap_cov.any():
            sizes, axes = np.linalg.eigh(self.gap_cov)
            state += errors @ (axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T
        unknown = np.full(len(X), np.nan)
        mean = self._run(self._design(X), draw, unknown, unknown, shocks, state)

        low, high = self.reach
        far = np.abs(mean - (low + high) / 2).max(axis=1) > _ESCAPE * (high - low)
        escaped = np.mean(far & self._feeds_back[draw])
        if escaped > _MANY_ESCAPE and len(draw) >= _MIN_PATHS:
            warn(
                f"{escaped:.0%} of the simulated paths escape the range that the "
                "polynomial was fitted on, and follow its linear approximation there. "
                "Forecast fewer steps, remove any trend, or set max_degree=1."
            )
        return mean, shocks

    def filter(self, y: Array, X: Array) -> Filtered:
        """Take in new rows; a missing value is replaced by its prediction."""
        scaling, state = self.scaling, self.state.copy()
        z, design = scaling.apply(y), self._design(X)
        variances, gap_cov = gap_variances(np.isnan(y), *self.typical, self.gap_cov)
        draw = np.arange(len(state))
        mean, std, density = np.empty((3, len(y)))
        length = max(1, _BLOCK // len(draw))
        for start in range(0, len(y), length):
            rows = slice(start, start + length)
            none = np.zeros((len(draw), len(z[rows])))
            gain = 1 / variances[rows]
            loc = self._run(design[rows], draw, z[rows], gain, none, state)
            law = Mixture(loc, self.sigma[:, None] * np.sqrt(variances[rows]))
            mean[rows], std[rows] = law.mean, law.std
            parts = log_density((z[rows] - loc) / law.scale) - np.log(law.scale)
            density[rows] = log_mean_exp(parts)
        return Filtered(
            scaling.undo(mean),
            scaling.scale * std,
            density - np.log(scaling.scale),
            self._after(X, state, gap_cov),
        )

    def along(self, y: Array, X: Array) -> Filtered:
        """Filter a record from its start. The rows conditioned on get NaN.

        Those begin at the first value of ``y``, and have shocks of zero.
        """
        start = int(np.isnan(y).argmin()) + self.n_given
        if start > len(y) or np.isnan(y).all():
            raise ValueError(
                f"The model needs {max(self.n_given, 1)} rows to start from, counted "
                "from the first value of y. Pass more rows."
            )
        p = len(self.typical[0])
        state = np.zeros_like(self.state)
        state[:, :p] = lagged(self.scaling.apply(carried(y)), np.array([start]), p)
        ready = self._after(X[:start], state, np.zeros_like(self.gap_cov))
        unknown = np.full(start, np.nan)
        return Filtered(unknown, unknown, unknown, ready).then(y[start:], X[start:])

    def _run(
        self, X: Array, draw: Array, z: Array, gain: Array, noise: Array, state: Array
    ) -> Array:
        """Call the kernel on a design, a block at a time, so that Ctrl-C is heard."""
        used, draw = np.unique(draw, return_inverse=True)
        kernel, draw = self._kernel(used), draw.astype(np.intc)
        mean = np.empty(noise.shape)
        length = max(1, _BLOCK // len(draw))
        for start in range(0, len(z), length):
            rows = slice(start, start + length)
            shocks = np.ascontiguousarray(noise[:, rows])
            block = np.empty(shocks.shape)
            kernel(draw, X[rows], z[rows], gain[rows], shocks, state, block)
            mean[:, rows] = block
        return mean
