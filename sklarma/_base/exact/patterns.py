"""Series without noise: constants, lines, cycles, sinusoids and exact regressions.

Their likelihood has no maximum, so they are recognised and continued directly.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sklarma._forecast.distributions import Mixture
from sklarma._forecast.predictor import Filtered
from sklarma._numerics.densities import log_density
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from .sinusoids import Sinusoids, find_sinusoids

# Cycle lengths that are fitted in full, of those that pass the screening.
_MAX_TRIES = 50
# Errors below this share of the range are rounding, which a long formula piles up.
_EXACT = 1e-10
# The tolerance of a series of zeros, which has no size of its own.
_ZERO_TOLERANCE = 1e-12
# Heavy tails keep the score of a first break within reason.
_BREAK_DF = 4.0
# Rows beyond its coefficients that a regression must match, to be more than chance.
_SPARE_ROWS = 5
# The prior probability that a pattern never breaks.
_LAW = 0.1
_CONSTANT_JUMP = 0.25
# Rounding adds up as a pattern is continued, so a break must be this much larger.
_SLACK = 16


@stored_as("exact.Pattern")
@dataclass(frozen=True)
class Pattern:
    """The predictor ``u[t] = u[t - s] + drift``, for ``u = y - X @ beta - sinusoids``.

    ``cycle`` holds the next ``s`` values of ``u``, and ``ages`` the number of cycles
    since each was seen. The noise starts at the size of rounding, ``tolerance``, and
    grows if later rows break the pattern. Forecasts allow for a break of about the size
    ``jump``, whose chance falls with the rows that have kept to the pattern; and
    otherwise for errors of that size times that chance.
    """

    cycle: Array
    ages: Array
    drift: float
    beta: Array
    tolerance: float
    squares: float
    count: int
    sinusoids: Sinusoids | None = None
    jump: float = 0.0

    @property
    def sigma2(self) -> float:
        """The variance of the noise."""
        return self.squares / self.count

    def _offset(self, X: Array) -> Array:
        if self.sinusoids is None:
            return X @ self.beta
        return X @ self.beta + self.sinusoids.at(self.sinusoids.t + np.arange(len(X)))

    def _break_chances(self, count: Array | int, horizons: Array | int) -> Array:
        """Return the chance of a break within ``horizons``, after ``count`` rows.

        Unless the pattern is a law, rows break it at an unknown, uniform rate; this is
        Laplace's rule of succession.
        """
        runs = np.maximum(count - len(self.cycle), 0) + 1
        mortal = (1 - _LAW) / (1 - _LAW + _LAW * runs)
        return mortal * horizons / (runs + horizons)

    def forecast(self, X: Array) -> Mixture:
        """Return the forecast for the next ``len(X)`` steps."""
        cycles, phases = np.divmod(np.arange(len(X)), len(self.cycle))
        mean = self.cycle[phases] + cycles * self.drift + self._offset(X)
        scale = np.sqrt(self.sigma2 * (self.ages[phases] + cycles))
        if not self.jump:
            return Mixture(mean[None], scale[None])
        horizons = np.arange(1, len(X) + 1)
        chances = self._break_chances(self.count, horizons)
        scales = np.hypot(scale, self.jump * np.array([chances, np.sqrt(horizons)]))
        weights = np.array([1 - chances, chances])
        return Mixture(np.array([mean, mean]), scales, weights)

    def simulate(self, X: Array, n_paths: int, rng: np.random.Generator) -> Array:
        """Return future paths."""
        s = len(self.cycle)
        shocks = rng.standard_normal((n_paths, -(-len(X) // s), s))
        shocks[:, 0] *= np.sqrt(self.ages)
        walks = shocks.cumsum(axis=1).reshape(n_paths, -1)[:, : len(X)]
        chances = self._break_chances(self.count, np.arange(1, len(X) + 1))
        steps = self.jump * rng.standard_normal(walks.shape)
        broken = rng.random((n_paths, 1)) < chances
        breaks = np.where(broken, steps.cumsum(axis=1), chances * steps)
        return self.forecast(X).mean + np.sqrt(self.sigma2) * walks + breaks

    def filter(self, y: Array, X: Array) -> Filtered:
        """Take in new rows."""
        offset = self._offset(X)
        cycle, ages = self.cycle.tolist(), self.ages.tolist()
        squares, count, s = self.squares, self.count, len(cycle)
        means, variances = [], []
        for t, value in enumerate((y - offset).tolist()):
            k = t % s
            means.append(cycle[k])
            variances.append(squares / count * ages[k])
            if value == value:
                squares += max((value - cycle[k]) ** 2 / ages[k], self.tolerance**2)
                count += 1
                cycle[k], ages[k] = value, 0
            cycle[k] += self.drift
            ages[k] += 1
        mean, std = np.array(means) + offset, np.sqrt(variances)
        after = replace(
            self,
            cycle=np.roll(cycle, -len(y)),
            ages=np.roll(ages, -len(y)),
            squares=squares,
            count=count,
            sinusoids=self.sinusoids
            and replace(self.sinusoids, t=self.sinusoids.t + len(y)),
        )
        seen = ~np.isnan(y)
        chances = self._break_chances(self.count + seen.cumsum() - seen, 1)
        stds = np.hypot(std, self.jump * np.array([chances, np.ones(len(y))]))
        logs = log_density((y - mean) / stds, _BREAK_DF) - np.log(stds)
        with np.errstate(invalid="ignore"):
            density = np.logaddexp(*(logs + np.log([1 - chances, chances])))
        std = np.sqrt((stds**2 * [1 - chances, chances]).sum(axis=0))
        return Filtered(mean, std, density, after)

    def holds(self, y: Array, mean: Array) -> bool:
        """Tell whether rows kept to the pattern, given what it predicted."""
        rounding = np.finfo(float).eps * np.abs(y)
        return not (np.abs(y - mean) > _SLACK * (self.tolerance + rounding)).any()


def find_pattern(y: Array, X: Array) -> Pattern | None:
    """Return the continuation of a series that is exact to rounding, if it is."""
    seen = np.flatnonzero(~np.isnan(y))
    if len(seen) < 3:
        return None
    values = y[seen]
    rounding = 4 * np.finfo(float).eps * np.abs(values).max()
    tolerance = float(_EXACT * np.ptp(values) + rounding) or _ZERO_TOLERANCE
    beta = np.zeros(X.shape[1])
    found, sinusoids = _find_cycle(y, seen, tolerance), None
    if found is None and (sinusoids := find_sinusoids(y, seen, tolerance / 4)):
        found = _fit_cycle(y - sinusoids.at(np.arange(len(y))), seen, 1, tolerance)
    if found is None and 0 < X.shape[1] <= len(seen) - _SPARE_ROWS:
        beta, sinusoids = _regress(values, X[seen], seen), None
        found = _fit_cycle(y - X @ beta, seen, 1, tolerance)
    if found is None:
        return None
    cycle, drift = found
    ages, count = np.ones(len(cycle), dtype=int), len(seen)
    squares = count * tolerance**2
    jump = _jump(values, tolerance)
    return Pattern(cycle, ages, drift, beta, tolerance, squares, count, sinusoids, jump)


def _jump(values: Array, tolerance: float) -> float:
    """Guess the size of a break: a usual change, a share of a constant, or else 1."""
    if np.ptp(values) > tolerance:
        return float(np.abs(np.diff(values)).mean())
    return float(_CONSTANT_JUMP * abs(values[-1])) or 1.0


def _regress(y: Array, X: Array, times: Array) -> Array:
    design = np.column_stack([X, times]).astype(float)
    design -= design.mean(axis=0)
    norms = np.linalg.norm(design, axis=0)
    norms[norms == 0] = 1
    # Time is a last resort: it may well be among the regressors.
    for k in (X.shape[1], X.shape[1] + 1):
        scaled = design[:, :k] / norms[:k]
        beta = np.linalg.lstsq(scaled, y - y.mean())[0]
        if np.ptp(y - scaled @ beta) <= _EXACT * np.ptp(y):
            break
    return (beta / norms[:k])[: X.shape[1]]


def _find_cycle(y: Array, seen: Array, tolerance: float) -> tuple[Array, float] | None:
    # Screen all lengths at once on a few rows, the most unusual among them.
    values, n = y[seen], len(y)
    picks = np.array([0, 1, 2, -1, values.argmax(), values.argmin()])
    rows = seen[picks][:, None]
    lengths = np.arange(1, n // 2 + 1)
    start = np.where(rows + lengths < n, rows, rows - lengths)
    rises = y[start + lengths] - y[start]
    ranges = np.fmax.reduce(rises, axis=0) - np.fmin.reduce(rises, axis=0)
    for s in lengths[~(ranges > 4 * tolerance)][:_MAX_TRIES]:
        if found := _fit_cycle(y, seen, int(s), tolerance):
            return found
    return None


def _fit_cycle(
    y: Array, seen: Array, s: int, tolerance: float
) -> tuple[Array, float] | None:
    values, phases = y[seen], seen % s
    last = np.flatnonzero(phases == phases[0])[-1]
    if last == 0:
        return None
    change = values[last] - values[0]
    slope = change / (seen[last] - seen[0]) if abs(change) > tolerance else 0.0
    flat = values - slope * (seen - len(y))
    template = np.full(s, np.nan)
    template[phases] = flat
    if np.isnan(template).any() or np.abs(flat - template[phases]).max() > tolerance:
        return None
    # Small counts repeat by chance, and so does a pair of equal spikes.
    repeats = len(seen) - s
    if s == 1:
        convincing = slope == 0 or repeats >= 3
    else:
        # One shift of level, halfway, is two cycles that rise: judge those by steps.
        shape = np.diff(template) if slope else template
        unusual = np.count_nonzero(np.abs(shape - np.median(shape)) > 2 * tolerance)
        convincing = repeats >= max(s // 2, 6 if slope else 4)
        convincing &= unusual >= 3 or len(y) >= 3 * s
    if not convincing:
        return None
    return np.roll(template, -len(y)) + slope * np.arange(s), float(slope * s)
