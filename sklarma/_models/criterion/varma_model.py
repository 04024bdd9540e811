"""One vector ARMA model, and the Kalman filter that forecasts with it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from sklarma._forecast.distributions import Mixture
from sklarma._forecast.predictor import Filtered
from sklarma._numerics.densities import LOG_2PI
from sklarma._numerics.scaling import Scaling
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

# An explosive forecast is held where it is once its variance reaches this.
_HUGE = 1e100
# A state whose variance is below this share of the noise's is as good as seen.
_KNOWN = 1e-14


@stored_as("criterion.Varma")
@dataclass(frozen=True)
class Varma:
    """``y[t] = theta @ (1, x[t], y[t-1], ..., e[t-1], ...) + e[t]``, ``e ~ cov``.

    Its state is that of statsmodels' ``VARMAX``: the latest ``max(p, 1)`` values,
    then the latest ``q`` shocks.
    """

    p: int
    q: int
    theta: Array
    cov: Array

    @property
    def n_fixed(self) -> int:
        """The number of columns for the constant and the regressors."""
        return self.theta.shape[1] - len(self.cov) * (self.p + self.q)

    @property
    def lags(self) -> Array:
        """The AR matrices and then the MA matrices, ``(p + q, m, m)``."""
        m = len(self.cov)
        return self.theta[:, self.n_fixed :].reshape(m, -1, m).transpose(1, 0, 2)

    @property
    def ar(self) -> Array:
        """The AR matrices."""
        return self.lags[: self.p]

    @property
    def ma(self) -> Array:
        """The MA matrices."""
        return self.lags[self.p :]

    def padded(self, p: int, q: int) -> Varma:
        """Return the same model at higher orders."""
        m = len(self.cov)
        ar, ma = np.split(self.theta, [self.n_fixed + m * self.p], axis=1)
        zeros = [np.zeros((m, m * extra)) for extra in (p - self.p, q - self.q)]
        return Varma(p, q, np.hstack([ar, zeros[0], ma, zeros[1]]), self.cov)

    def flatten(self, table: Array) -> Array:
        """List a table shaped like ``theta`` in the sequence of ``VARMAX``."""
        edges = [1, self.n_fixed, self.n_fixed + len(self.cov) * self.p]
        const, beta, ar, ma = np.split(table, edges, axis=1)
        return np.concatenate([block.ravel() for block in (const, ar, ma, beta)])

    @property
    def params(self) -> Array:
        """The parameters of ``VARMAX``: those of the mean, then a Cholesky factor."""
        root = np.linalg.cholesky(self.cov)
        return np.r_[self.flatten(self.theta), root[np.tril_indices(len(root))]]

    def system(self) -> tuple[Array, Array]:
        """Return the transition of the state, and how a shock enters it."""
        m, p = len(self.cov), max(self.p, 1)
        size = m * (p + self.q)
        transition, loading = np.eye(size, k=-m), np.eye(size, m)
        transition[:m] = self.padded(p, self.q).theta[:, self.n_fixed :]
        if self.q:
            transition[m * p : m * (p + 1)] = 0
            loading[m * p : m * (p + 1)] = np.eye(m)
        return transition, loading

    def before(self, center: Array, variance: Array) -> tuple[Array, Array]:
        """Return the law of the state before the data, which needs no stationarity.

        Earlier values have the mean and the variance of their series.
        """
        m, p = len(self.cov), max(self.p, 1)
        cov = np.kron(np.eye(p + self.q), self.cov)
        cov[: m * p, : m * p] = np.diag(np.tile(variance, p))
        return np.r_[np.tile(center, p), np.zeros(m * self.q)], cov

    def start(self, varmax: Any, center: Array, variance: Array) -> None:
        """Give a ``VARMAX`` model the first state that follows from `before`."""
        (mean, cov), (transition, loading) = (
            self.before(center, variance),
            self.system(),
        )
        x = () if varmax.exog is None else varmax.exog[0]
        mean = transition @ mean
        mean[: len(center)] += self.theta[:, : self.n_fixed] @ np.r_[1.0, x]
        cov = transition @ cov @ transition.T + loading @ self.cov @ loading.T
        varmax.ssm.initialize_known(mean, cov)


def make_varmax(y: Any, X: Any, p: int, q: int, burn: int) -> Any:
    """Return an unconstrained ``VARMAX`` whose likelihood skips ``burn`` rows."""
    from statsmodels.tsa.statespace.varmax import VARMAX

    return VARMAX(
        y,
        X if X.shape[1] else None,
        order=(p, q),
        enforce_stationarity=False,
        enforce_invertibility=False,
        loglikelihood_burn=burn,
    )


@stored_as("criterion.VarmaPredictor")
@dataclass(frozen=True)
class VarmaPredictor:
    """A model of standardised data, and the law of its state after the latest row.

    Predictions are normal, or Student-t with ``df``.
    """

    model: Varma
    of_y: Scaling
    of_x: Scaling
    state: Array
    state_cov: Array
    df: float | None = None

    def _offsets(self, X: Array) -> Array:
        fixed = self.model.theta[:, : self.model.n_fixed]
        return fixed[:, 0] + self.of_x.apply(X) @ fixed[:, 1:].T

    def filter(self, y: Array, X: Array) -> Filtered:
        """Take in new rows."""
        z, noise, m = self.of_y.apply(y), self.model.cov, y.shape[1]
        transition, loading = self.model.system()
        added, root = loading @ noise @ loading.T, np.linalg.cholesky(noise)
        negligible = _KNOWN * np.tile(noise.diagonal(), len(loading) // m)
        state, cov, seen = self.state, self.state_cov, ~np.isnan(y)
        mean, variance = np.empty(y.shape), np.tile(noise.diagonal(), (len(y), 1))
        terms = np.empty((len(y), 2))
        # Once the past is known, a complete row needs no covariance.
        plain, known = np.asarray(seen.all(axis=1)), not cov.any()
        for t, offset in enumerate(self._offsets(X)):
            state = transition @ state
            state[:m] += offset
            mean[t] = state[:m]
            if known and plain[t]:
                state += loading @ (z[t] - mean[t])
                continue
            cov = transition @ cov @ transition.T + added
            plain[t] = False
            variance[t] = np.maximum(cov.diagonal()[:m], variance[t])
            state, cov, terms[t] = _observe(state, cov, z[t], noise)
            if known := bool((cov.diagonal() < negligible).all()):
                cov = np.zeros_like(cov)
        white = np.linalg.solve(root, (z - mean)[plain].T)
        terms[plain, 0] = (white**2).sum(axis=0)
        terms[plain, 1] = np.log(root.diagonal()).sum()
        density = self._log_density(terms[:, 0], seen.sum(axis=1))
        density -= terms[:, 1] + seen @ np.log(self.of_y.scale)
        return Filtered(
            self.of_y.undo(mean),
            self.of_y.scale * np.sqrt(variance * self._inflation),
            np.where(seen.any(axis=1), density, np.nan),
            replace(self, state=state, state_cov=cov),
        )

    @property
    def _inflation(self) -> float:
        return 1.0 if self.df is None else self.df / (self.df - 2)

    def _log_density(self, squares: Array, counts: Array) -> Array:
        if (df := self.df) is None:
            return -0.5 * (counts * LOG_2PI + squares)
        norm = special.gammaln((df + counts) / 2) - special.gammaln(df / 2)
        norm -= counts / 2 * np.log(np.pi * df)
        return norm - (df + counts) / 2 * np.log1p(squares / df)

    def _project(self, X: Array) -> tuple[Array, Array, int]:
        """Return means, covariances, and the steps before they are held."""
        m, (transition, loading) = len(self.model.cov), self.model.system()
        added = loading @ self.model.cov @ loading.T
        state, cov = self.state, self.state_cov
        means, covs = np.empty((len(X), m)), np.empty((len(X), m, m))
        for t, offset in enumerate(self._offsets(X)):
            state, cov = transition @ state, transition @ cov @ transition.T + added
            state[:m] += offset
            means[t], covs[t] = state[:m], cov[:m, :m]
            if cov.trace() > _HUGE:
                means[t:], covs[t:] = means[t], covs[t]
                break
        return means, covs, t + 1

    def forecast(self, X: Array) -> Mixture:
        """Return the forecast for the next ``len(X)`` steps."""
        (means, covs, _), unit = self._project(X), self.of_y.scale
        scale = unit * np.sqrt(covs.diagonal(axis1=1, axis2=2))
        covs = covs * np.outer(unit, unit) * self._inflation
        return Mixture(self.of_y.undo(means)[None], scale[None], None, self.df, covs)

    def simulate(self, X: Array, n_paths: int, rng: np.random.Generator) -> Array:
        """Return future paths."""
        (means, _, n_free), m = self._project(X), len(self.model.cov)
        transition, loading = self.model.system()
        shock = loading @ np.linalg.cholesky(self.model.cov)
        values, vectors = np.linalg.eigh(self.state_cov)
        state = rng.standard_normal((n_paths, len(values)))
        state = state @ (vectors * np.sqrt(values.clip(0))).T
        errors = np.empty((n_paths, len(X), m))
        for t in range(n_free):
            state = state @ transition.T + rng.standard_normal((n_paths, m)) @ shock.T
            errors[:, t] = state[:, :m]
        errors[:, n_free:] = errors[:, n_free - 1, None]
        if self.df is not None:
            errors *= np.sqrt(self.df / rng.chisquare(self.df, (n_paths, 1, 1)))
        return self.of_y.undo(means + errors)


def _observe(
    state: Array, cov: Array, row: Array, noise: Array
) -> tuple[Array, Array, tuple[float, float]]:
    """Condition on a row; add its squared distance and its log deviation."""
    seen = np.flatnonzero(~np.isnan(row))
    block = np.ix_(seen, seen)
    try:
        root = np.linalg.cholesky(cov[block])
    except np.linalg.LinAlgError:
        # Rounding in the state is larger than the noise of an almost exact model.
        root = np.diag(np.sqrt(np.abs(cov[block]).sum(axis=1) + noise.diagonal()[seen]))
    white = np.linalg.solve(root, np.column_stack([row[seen] - state[seen], cov[seen]]))
    error, gain = white[:, 0], white[:, 1:]
    state, cov = state + error @ gain, cov - gain.T @ gain
    cov = (cov + cov.T) / 2
    state[seen], cov[seen], cov[:, seen] = row[seen], 0, 0
    return state, cov, (float(error @ error), np.log(root.diagonal()).sum())
