"""Turn data and a model space into the arrays that the kernels read."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from sklarma._data.grid import Data
from sklarma._forecast.boxcox import Scale
from sklarma._numerics.interpolation import interpolate_gaps
from sklarma._numerics.scaling import Scaling
from sklarma._statespace.drift import Drift
from sklarma._statespace.events import event_columns
from sklarma._statespace.seasons import Seasons
from sklarma._utils.checks import warn
from sklarma._utils.types import Array

from .dates import Holidays
from .events import Candidates, Settled
from .orders import too_short
from .prior import Prior, constant_levels, order_weights, pacf_tables
from .shrinkage import FEW
from .vector import block_offsets

Pairs = list[tuple[int, int]]

POWERS = (1.0, 0.5, 0.0)
# On a smooth curve, roots would pile up on the unit circle until the filter lost all
# its digits. So noise below this share of the differenced series earns nothing.
_RESOLUTION = 3e-4
# Below this share of a sum of squares, what `rounded` leaves is its own error.
_ROUNDING = 1e-22
# A row without any weight would leave its dummy, or the mean of the head, undefined.
_MIN_DISCOUNT = 1e-12
# From this many rows on, gaps may be filled with a pilot's estimates. Up to this many
# for each root of the rows move a coefficient by about half its standard error at most.
_IMPUTED_ROWS, _IMPUTED_GAPS = 200, 1.5


@dataclass(frozen=True)
class Space:
    """The models to compare.

    ``limits`` are the largest ``(p, q, P, Q)``; ``d`` and ``seasonal_d`` list the
    values allowed; ``powers`` are Box-Cox powers, 1 being the series as given, and
    ``ends`` the origin and the ceiling of the other scales. ``warn_short`` asks for a
    warning if the data are too few for these orders. ``events`` allows pulses and
    steps. ``forgetting`` is the discount of each row, or None to learn that of the
    ``local`` trend models. ``moving`` lets the noise level move. ``periods`` get
    Fourier terms, whose shapes drift unless ``forgetting`` is 1. Effects of the date
    are sought unless ``holidays`` is None. A short or seasonal part that is ``fixed``
    has exactly its limits.
    """

    limits: tuple[int, int, int, int]
    d: tuple[int, ...] = (0,)
    seasonal_d: tuple[int, ...] = (0,)
    seasons: Seasons = field(default_factory=Seasons)
    trend: str = "c"
    powers: tuple[float, ...] = (1.0,)
    warn_short: bool = False
    ends: tuple[float, float] = (0.0, np.inf)
    events: bool = False
    forgetting: float | None = 1.0
    moving: bool = False
    local: bool = False
    periods: tuple[float, ...] = ()
    holidays: Holidays | None = None
    fixed: tuple[bool, bool] = (False, False)

    @property
    def least(self) -> tuple[int, ...]:
        """The smallest ``(p, q, P, Q)``."""
        return tuple(k * self.fixed[i // 2] for i, k in enumerate(self.limits))


@dataclass(frozen=True)
class Target:
    """The posterior to sample.

    ``columns`` has rows for the series on each of ``scales``, then the regressors, then
    a dummy for each of the missing times ``filled``, then the candidate ``events``.
    Time 0 is row ``start`` of the data. ``series[d, D]`` holds their differences for
    each of ``pairs``, padded with zeros. With ``gaps``, missing values stay and nothing
    is differenced. The ``settled`` events are already taken off. ``weights[scale]``
    multiply the squared errors, and ``discounts`` are the part of them that forgets.
    All models are scored after the first ``head`` times, with ``dof`` degrees of
    freedom. No sum of squares counts as less than ``least_squares``.

    ``pilot[scale]`` are coefficients already taken off the series. The last of them may
    have no row in ``columns``: normal numbers times ``pilot_factor`` are then their
    errors, and what those do to the others, for unit noise. ``penalties[scale]`` is the
    prior of the others. ``series`` is without the ``drift``.
    """

    columns: Array
    series: Array
    pairs: Pairs
    start: int
    seen: Array
    log_slopes: Array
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
    events: Candidates = field(default_factory=Candidates)
    settled: Settled = field(default_factory=Settled)
    weights: Array | None = None
    discounts: Array | None = None
    penalties: Array | None = None
    drift: Drift | None = None
    least: tuple[int, ...] = (0, 0, 0, 0)

    @property
    def period(self) -> int:
        """The period of the seasonal lags."""
        return self.seasons.period

    @cached_property
    def offsets(self) -> list[int]:
        """Where each block starts in a point, and last where the events do."""
        return block_offsets(self.limits)

    @property
    def width(self) -> int:
        """The length of a point."""
        return self.offsets[4] + len(self.events)

    @property
    def z(self) -> Array:
        """The series on each scale, with straight lines across any gaps."""
        filled = interpolate_gaps(self.columns[: len(self.scales)].T).T
        return np.ascontiguousarray(filled)

    @property
    def regressors(self) -> Array:
        """The rows of ``columns`` that are regressors."""
        stop = len(self.columns) - len(self.filled) - len(self.events)
        return self.columns[len(self.scales) : stop]

    @property
    def imputed(self) -> bool:
        """Whether missing values are replaced by estimates, and count as observed."""
        return not (self.gaps or self.filled or self.seen.all())

    def with_columns(self, columns: Array, **changes: Any) -> Target:
        """Return the target with other ``columns``, and the ``series`` for them."""
        drift = changes.get("drift", self.drift)
        steady = rounded(drift.removed(columns)) if drift else columns
        series = _difference(steady, self.pairs, self.period, self.gaps)
        return replace(self, columns=columns, series=series, **changes)

    def workers(self, n_jobs: int | None) -> int:
        """Return the threads for single passes: short ones are quicker in place."""
        return effective_n_jobs(n_jobs) if n_jobs and self.dof > 1000 else 1


def make_target(data: Data, space: Space, prior: Prior, bare: bool = False) -> Target:
    """Standardise the data, and shrink the space to what they support.

    A ``bare`` target leaves room for the regressors, but does not have them yet.
    """
    times = np.flatnonzero(~np.isnan(data.y))
    span = slice(times[0], times[-1] + 1)
    y, seasons = data.y[span], space.seasons
    X = np.hstack([data.X[span], seasons.terms(times[0], len(y))])
    times, centred = times - times[0], space.trend != "n"
    x_scaling = Scaling.of(X[times], center=centred)
    X = x_scaling.apply(X)
    pairs, head = _differences(space, X, times)
    scored = times[times >= head]
    scales = [Scale.of(y, power, *space.ends, center=centred) for power in space.powers]
    z = np.array([scale.forward(y) for scale in scales])
    log_slopes = np.log([scale.slope(y) for scale in scales])
    slopes = log_slopes[:, scored].mean(axis=1)
    dof = max(len(scored) - _spent(X, len(times)), 1)

    X, missing = X[:, : 0 if bare else None], np.flatnonzero(np.isnan(y))
    pilot = np.zeros((len(scales), 0))
    if X.shape[1]:
        # Keeps the digits of the noise when the regressors explain nearly all.
        pilot = np.linalg.lstsq(X[times], z[:, times].T)[0].T
        z = z - pilot @ X.T

    few = len(y) >= _IMPUTED_ROWS and len(missing) <= _IMPUTED_GAPS * np.sqrt(len(y))
    imputed = few and (space.events or space.moving)
    # A dummy for each gap costs less than the full Kalman filter, up to about here.
    gaps = len(missing) > seasons.period + 3 and not imputed
    filled = missing[: 0 if gaps or imputed else None]
    if len(missing) and not gaps:
        z = interpolate_gaps(z.T).T
    columns = np.vstack([z, X.T, filled[:, None] == np.arange(len(y))])
    columns = rounded(columns)
    limits, model_prior = _model_prior(space, prior, pairs, dof)
    given = zip(space.fixed, pairs[0], (space.d, space.seasonal_d), strict=True)
    lowered = any(fixed and found not in asked for fixed, found, asked in given)
    if lowered or model_prior.max() == -np.inf:
        raise too_short(len(times))
    return Target(
        columns=columns,
        series=_difference(columns, pairs, seasons.period, gaps),
        pairs=pairs,
        start=int(span.start),
        seen=~np.isnan(y),
        log_slopes=np.nan_to_num(log_slopes),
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
        least=space.least,
        filled=tuple(filled.tolist()),
        least_squares=_RESOLUTION**2 * _least_variation(z[:, times]),
    )


def rounded(values: Array) -> Array:
    """Drop the last digits, which makes the chains the same in any units."""
    return np.ascontiguousarray(np.round(values * 2.0**40) / 2.0**40)


def with_events(plain: Target, events: Candidates, settled: Settled) -> Target:
    """Add columns for the ``events`` to sample, and take off those ``settled``."""
    n_scales, n = plain.log_slopes.shape
    columns = np.vstack([plain.columns, event_columns(events.times, events.steps, n)])
    if len(settled.times):
        effects = settled.sizes.T @ event_columns(settled.times, settled.steps, n)
        columns[:n_scales] = rounded(columns[:n_scales] - effects)
    least = _RESOLUTION**2 * _least_variation(columns[:n_scales, plain.seen])
    # Events that explain everything leave no noise to measure the resolution by.
    least = least if least > _ROUNDING * plain.least_squares else np.inf
    return plain.with_columns(
        columns,
        least_squares=min(plain.least_squares, least),
        events=events,
        settled=settled,
    )


def weighted(target: Target, noise: Array | None, discounts: Array | None) -> Target:
    """Give a target without weights the relative variance of the noise, and discounts.

    ``noise`` has a row for each scale. The likelihood of each row is raised to the
    power of its discount.
    """
    (n_scales, n), settled = target.log_slopes.shape, target.settled
    if discounts is not None:
        discounts = np.maximum(discounts, _MIN_DISCOUNT)
    powers = np.ones(n) if discounts is None else discounts
    variances = np.ones((n_scales, n)) if noise is None else noise
    counted = powers * (target.seen & (np.arange(n) >= target.head))
    share = counted.sum() / np.count_nonzero(target.seen[target.head :])
    dof = max(share * target.dof - powers[settled.times].sum(), 1)
    counted[settled.times[~settled.steps]] = 0
    slopes = (target.log_slopes - 0.5 * np.log(variances)) @ counted / counted.sum()
    # Integrating out a gap's dummy leaves the deviation of the noise there.
    gaps = [t for t in target.filled if t >= target.head]
    jacobians = dof * slopes - 0.5 * np.log(variances[:, gaps]).sum(axis=1)
    # The head must fix a mean as firmly as it fixes a level, however old it is.
    levels = target.levels.copy()
    if target.head:
        levels[0, 0, 0, levels[0, 0, 1] == 0] /= np.sqrt(powers[target.head - 1])
    # A lane of the kernel runs on until the longest in its batch ends.
    padding = np.ones((n_scales, 2 + target.period))
    plain = noise is None and discounts is None
    return replace(
        target,
        dof=dof,
        scale_weights=np.round(jacobians - jacobians[0], 9),
        levels=levels,
        least_squares=share * target.least_squares,
        weights=None if plain else np.hstack([powers / variances, padding]),
        discounts=None if discounts is None else np.append(discounts, padding[0]),
    )


def discounts_of(target: Target, forgetting: float) -> Array | None:
    """Return the discount of each row, which is 1 for the last; None if all are 1."""
    ages = np.arange(len(target.seen) - 1.0, -1, -1)
    return None if forgetting == 1 else forgetting**ages


def _least_variation(z: Array) -> float:
    """Return the least sum of squares that differences leave, on any scale."""
    orders = range(min(3, z.shape[1]))
    return min(float((np.diff(z, d) ** 2).sum(axis=1).min()) for d in orders)


def _spent(X: Array, rows: int) -> int:
    """Count the rows that regressors use up; shrinkage bounds it if they are many."""
    return min(X.shape[1], max(FEW, rows // 2))


def _differences(space: Space, X: Array, times: Array) -> tuple[Pairs, int]:
    """Return the ``(d, D)`` that the data can bear, and the head that they share."""
    period = space.seasons.period
    asked = [(d, D if period > 1 else 0) for d in space.d for D in space.seasonal_d]
    asked = sorted(set(asked), key=sum)
    most = max(sum(asked[0]), 1 if space.trend == "c" else 2)
    heads = {pair: _head(pair, space, times) for pair in asked if sum(pair) <= most}
    spent = _spent(X, len(times))
    left = {k: np.count_nonzero(times >= h) - spent for k, h in heads.items()}
    pairs = [
        pair
        for pair in heads
        if left[pair] >= (2, 2, 6, 6)[sum(pair)]
        and (not pair[1] or left[pair] >= len(times) / 3)
        and _keeps_rank(X, pair, period)
    ]
    pairs = pairs or [pair for pair in heads if left[pair] >= 1][:1]
    if not pairs and any(space.fixed):
        raise too_short(len(times))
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


def _difference(columns: Array, pairs: Pairs, period: int, gaps: bool) -> Array:
    if gaps:
        return columns[None, None]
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
    limits = tuple(map(max, map(min, space.limits, caps), space.least))
    if any(space.fixed) and sum(space.least) < dof:
        most = max(most, sum(space.least))
    if space.warn_short and limits[:2] != space.limits[:2]:
        warn(f"The series is too short for max_p and max_q: both are cut to {most}.")
    weights = order_weights(prior, limits)
    sizes = sum(np.ix_(*(range(k + 1) for k in limits)))
    allowed = np.zeros(np.shape(sizes), dtype=bool)
    allowed[tuple(slice(k, None) for k in space.least)] = True
    model_prior = np.full(weights.shape, -np.inf)
    for pair in pairs:
        model_prior[pair] = np.where(allowed & (sizes <= most), weights[pair], -np.inf)
    return limits, model_prior
