"""Turn data and a model space into the arrays that the kernels read."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from joblib import effective_n_jobs

from sklarma._data.grid import Data
from sklarma._forecast.boxcox import Scale
from sklarma._numerics.gls import prewhitened_regression
from sklarma._numerics.scaling import Scaling
from sklarma._statespace.seasons import Seasons
from sklarma._utils.checks import warn
from sklarma._utils.types import Array

from .prior import Prior, constant_levels, order_weights, pacf_tables
from .vector import block_offsets

POWERS = (1.0, 0.5, 0.0)
# On a smooth curve, roots would pile up on the unit circle until the filter lost all
# its digits. So noise below this share of the differenced series earns nothing.
_RESOLUTION = 3e-4


@dataclass(frozen=True)
class Space:
    """The models to compare.

    ``limits`` are the largest ``(p, q, P, Q)``; ``d`` and ``seasonal_d`` list the
    values allowed; ``powers`` are Box-Cox powers, 1 being the series as given.
    ``warn_short`` asks for a warning if the data are too few for these orders.
    """

    limits: tuple[int, int, int, int]
    d: tuple[int, ...] = (0,)
    seasonal_d: tuple[int, ...] = (0,)
    seasons: Seasons = field(default_factory=Seasons)
    trend: str = "c"
    powers: tuple[float, ...] = (1.0,)
    warn_short: bool = False


@dataclass(frozen=True)
class Target:
    """The posterior to sample.

    ``series[d, D]`` holds the differenced series on each of ``scales``, then the
    regressors, then a dummy for each of the missing times ``filled``, as rows padded
    with zeros. With ``gaps``, missing values stay and nothing is differenced.
    All models are scored after the first ``head`` times, with ``dof`` degrees of
    freedom. ``pilot[scale]`` are coefficients already taken off the series. If the
    regressors are not in ``series``, ``pilot_factor`` is a root of their covariance.
    No sum of squares counts as less than ``least_squares``.
    """

    series: Array
    gaps: bool
    head: int
    dof: float
    seasons: Seasons
    limits: tuple[int, ...]
    scales: tuple[Scale, ...]
    scale_weights: Array
    model_prior: Array
    pacf_prior: Array
    levels: Array
    x_scaling: Scaling
    pilot: Array
    pilot_factor: Array | None = None
    filled: tuple[int, ...] = ()
    least_squares: float = 0.0
    prior_only: bool = False

    @property
    def period(self) -> int:
        """The period of the seasonal lags."""
        return self.seasons.period

    @property
    def offsets(self) -> list[int]:
        """Where each block starts in a row, and last the width of a row."""
        return block_offsets(self.limits)

    def workers(self, n_jobs: int | None) -> int:
        """Return the threads for single passes: short ones are quicker in place."""
        return effective_n_jobs(n_jobs) if n_jobs and self.dof > 1000 else 1


def make_target(data: Data, space: Space, prior: Prior) -> Target:
    """Standardise the data, and shrink the space to what they support."""
    times = np.flatnonzero(~np.isnan(data.y))
    span = slice(times[0], times[-1] + 1)
    y, seasons = data.y[span], space.seasons
    X = np.hstack([data.X[span], seasons.terms(times[0], len(y))])
    times, centred = times - times[0], space.trend != "n"
    x_scaling = Scaling.of(X[times], center=centred)
    X = x_scaling.apply(X)
    pairs, head = _differences(space, X, times)
    scored = times[times >= head]
    scales = [Scale.of(y, power, center=centred) for power in space.powers]
    z = np.array([scale.forward(y) for scale in scales])
    slopes = np.array([np.log(scale.slope(y[scored])).mean() for scale in scales])
    dof = max(len(scored) - X.shape[1], 1)

    pilot, factor = np.zeros((len(scales), X.shape[1])), None
    missing = np.flatnonzero(np.isnan(y))
    # A dummy for each gap costs less than the full Kalman filter, up to about here.
    gaps = len(missing) > seasons.period + 3
    if _fitted_beforehand(X.shape[1], dof, gaps):
        fits = [prewhitened_regression(values, X, seasons.period) for values in z]
        k = int(np.argmax(slopes - 0.5 * np.log([fit.sigma2 for fit in fits])))
        scales, slopes, pilot = [scales[k]], slopes[k : k + 1], fits[k].beta[None]
        values, vectors = np.linalg.eigh(fits[k].cov)
        factor = vectors * np.sqrt(np.maximum(values, 0))
        z, X = z[k : k + 1] - pilot @ X.T, X[:, :0]
    elif X.shape[1]:
        # Keeps the digits of the noise when the regressors explain nearly all.
        pilot = np.linalg.lstsq(X[times], z[:, times].T)[0].T
        z = z - pilot @ X.T

    filled = missing[: 0 if gaps else None]
    for values in z:
        values[filled] = np.interp(filled, times, values[times])
    columns = np.vstack([z, X.T, filled[:, None] == np.arange(len(y))])
    # Rounding makes the chains the same in any units.
    columns = np.ascontiguousarray(np.round(columns * 2.0**40) / 2.0**40)
    series = (
        columns[None, None] if gaps else _difference(columns, pairs, seasons.period)
    )
    limits, model_prior = _model_prior(space, prior, pairs, dof)
    return Target(
        series=series,
        gaps=gaps,
        head=head,
        dof=dof,
        seasons=seasons,
        limits=limits,
        scales=tuple(scales),
        scale_weights=dof * (slopes - slopes[0]),
        model_prior=model_prior,
        pacf_prior=pacf_tables(prior),
        levels=constant_levels(prior, space.trend),
        x_scaling=x_scaling,
        pilot=pilot,
        pilot_factor=factor,
        filled=tuple(filled.tolist()),
        least_squares=_RESOLUTION**2 * _least_variation(z[:, times]),
    )


def _least_variation(z: Array) -> float:
    """Return the least sum of squares that differences leave, on any scale."""
    orders = range(min(3, z.shape[1]))
    return min(float((np.diff(z, d) ** 2).sum(axis=1).min()) for d in orders)


def _fitted_beforehand(columns: int, dof: int, gaps: bool) -> bool:
    """Tell if regressors would slow every step, and are known well enough without."""
    rows_each = dof / max(columns, 1)
    costly = (columns > 12 and rows_each > 10) or (
        gaps and columns > 4 and rows_each > 100
    )
    return costly or columns > 40


Pairs = list[tuple[int, int]]


def _differences(space: Space, X: Array, times: Array) -> tuple[Pairs, int]:
    """Return the ``(d, D)`` that the data can bear, and the head that they share."""
    period = space.seasons.period
    asked = [(d, D if period > 1 else 0) for d in space.d for D in space.seasonal_d]
    asked = sorted(set(asked), key=sum)
    most = max(sum(asked[0]), 1 if space.trend == "c" else 2)
    heads = {pair: _head(pair, space, times) for pair in asked if sum(pair) <= most}
    left = {k: np.count_nonzero(times >= h) - X.shape[1] for k, h in heads.items()}
    pairs = [
        pair
        for pair in heads
        if left[pair] >= (2, 2, 6, 6)[sum(pair)]
        and (not pair[1] or left[pair] >= len(times) / 3)
        and _keeps_rank(X, pair, period)
    ]
    pairs = pairs or [pair for pair in heads if left[pair] >= 1][:1]
    if not pairs:
        warn(f"{len(times)} observations are too few for d and D: both are set to 0.")
        return [(0, 0)], _head((0, 0), space, times)
    return pairs, max(heads[pair] for pair in pairs)


def _head(pair: tuple[int, int], space: Space, times: Array) -> int:
    """Count the times that it takes to fix the mean, or what differences leave open."""
    d, seasonal_d = pair
    period = space.seasons.period
    needed = d + seasonal_d * period or int(space.trend != "n")
    if seasonal_d:
        firsts = np.unique(times % period, return_index=True)[1]
        needed = max(needed, firsts.max() + 1) if len(firsts) == period else len(times)
    return int(times[min(needed, len(times)) - 1]) + 1 if needed else 0


def _keeps_rank(X: Array, pair: tuple[int, int], period: int) -> bool:
    """Tell whether the regressors survive differencing; seasonal dummies do not."""
    if not (X.shape[1] and sum(pair)):
        return True
    changes = np.diff(X[period:] - X[:-period] if pair[1] else X, pair[0], axis=0)
    if pair[1]:
        changes = changes - changes.mean(axis=0) * (pair[0] > 0)
    norms = np.linalg.norm(changes, axis=0)
    if norms.min() < 1e-9 * np.sqrt(len(X)):
        return False
    return bool(
        np.linalg.eigvalsh(changes.T @ changes / np.outer(norms, norms))[0] > 1e-11
    )


def _difference(columns: Array, pairs: Pairs, period: int) -> Array:
    series = np.zeros((3, 2, *columns.shape))
    for d, seasonal_d in pairs:
        base = columns[:, period:] - columns[:, :-period] if seasonal_d else columns
        series[d, seasonal_d, :, : base.shape[1] - d] = np.diff(base, d)
    return series


def _model_prior(
    space: Space, prior: Prior, pairs: Pairs, dof: int
) -> tuple[tuple[int, ...], Array]:
    most = max((dof - 1) // 2, 0)
    period = space.seasons.period
    seasons = (dof + period) // period if period > 1 else 0
    caps = (most, most, min(most, seasons), min(most, seasons))
    limits = tuple(min(pair) for pair in zip(space.limits, caps, strict=True))
    if space.warn_short and limits[:2] != space.limits[:2]:
        warn(f"The series is too short for max_p and max_q: both are cut to {most}.")
    weights = order_weights(prior, limits)
    sizes = sum(np.ix_(*(range(k + 1) for k in limits)))
    model_prior = np.full(weights.shape, -np.inf)
    for pair in pairs:
        model_prior[pair] = np.where(sizes <= most, weights[pair], -np.inf)
    return limits, model_prior
