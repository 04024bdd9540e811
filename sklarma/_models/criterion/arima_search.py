"""Search seasonal ARIMA orders at given differences, and describe the winner."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import special

from sklarma._base.fit import Fit
from sklarma._data.grid import Data
from sklarma._numerics.scaling import Scaling
from sklarma._sarima.forecaster import sarima_fit
from sklarma._statespace.predictor import LinearPredictor
from sklarma._statespace.sarima import Sarima
from sklarma._statespace.seasons import Seasons
from sklarma._utils.checks import warn
from sklarma._utils.types import Array

from .arima_candidate import fit_candidate
from .arima_profile import MIN_VARIANCE, ArimaEstimate, Orders, Profile, split
from .selection import SHORT, Counter, Key, Score, Search

KEY_NAMES = ("p", "d", "q", "P", "D", "Q", "const")

# The starts and the moves of Hyndman and Khandakar, as (p, q, P, Q).
_STARTS = ((0, 0, 0, 0), (1, 0, 1, 0), (0, 1, 0, 1), (2, 2, 1, 1))
_PAIRS = ((-1, 0), (0, -1), (1, 0), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1))
_MOVES = (*((0, 0, *pair) for pair in _PAIRS), *((*pair, 0, 0) for pair in _PAIRS))
# A regressor is redundant if the earlier ones leave only this share of it, or if
# differencing leaves only rounding.
_COLLINEAR, _ROUNDING = 1e-7, 1e-10
# Quantiles of the variance that stand for its law, in a short series.
_N_LEVELS = 32


def _orders(key: Key) -> Orders:
    return key[0], key[2], key[3], key[5]


@dataclass(frozen=True)
class ArimaCandidates:
    """The data with its differences, standardised so that units do not matter."""

    data: Data
    seasons: Seasons
    d: int
    seasonal_d: int
    trend: str

    @property
    def _differences(self) -> int:
        return self.d + self.seasonal_d

    @cached_property
    def regressors(self) -> Array:
        """The user's regressors, then the Fourier terms."""
        return np.hstack([self.data.X, self.seasons.terms(0, len(self.data.y))])

    @cached_property
    def _scalings(self) -> tuple[Scaling, Scaling]:
        free_level = self.trend != "n" or self._differences > 0
        return (
            Scaling.of(self.data.y, center=free_level),
            Scaling.of(self.regressors, center=free_level),
        )

    @cached_property
    def _full(self) -> Profile:
        """With every regressor, and last of all the constant or the line."""
        of_y, of_x = self._scalings
        n = len(self.data.y)
        rows = [of_x.apply(self.regressors).T]
        if self.trend != "n" and self._differences < 2:
            rows.append(np.arange(n) / n if self._differences else np.ones(n))
        y, period = of_y.apply(self.data.y), self.seasons.period
        return Profile(y, np.vstack(rows), self.d, self.seasonal_d, period)

    @cached_property
    def _kept(self) -> list[int]:
        """The rows of the full design that are not redundant after differencing."""
        white = self._full.white(np.empty(0), (0,) * 4)[1]
        basis = white[:0]
        kept: list[int] = []
        for j, row in enumerate(white):
            rest = row - (basis @ row) @ basis
            rest -= (basis @ rest) @ basis
            size = np.linalg.norm(rest)
            room = len(kept) < self.n_obs - 1
            if room and size > _COLLINEAR * np.linalg.norm(row) + _ROUNDING:
                basis = np.vstack([basis, rest / size])
                kept.append(j)
        names = self.data.x_names
        if lost := [name for j, name in enumerate(names) if j not in kept]:
            warn(f"Differencing makes these columns of X redundant: {lost}.")
        return kept

    @cached_property
    def profiles(self) -> dict[int, Profile]:
        """The regressions to try, under 1 if they have a constant and 0 if not."""
        full = replace(self._full, X=self._full.X[self._kept])
        if self.regressors.shape[1] not in self._kept:
            return {0: full}
        if self.trend == "c" or not self._differences:
            return {1: full}
        return {1: full, 0: replace(full, X=full.X[:-1])}

    @property
    def n_obs(self) -> int:
        """The number of terms in the likelihood."""
        return len(self._full.scored)

    @cached_property
    def room(self) -> int:
        """The number of ARMA coefficients that the data supports."""
        return max(self.n_obs - len(self._kept) - 1, 0) // 3

    def supported(self, limits: Orders) -> Orders:
        """Lower the largest orders to what the data supports."""
        period = self.seasons.period
        cycles = self.data.n_observed // (3 * period) if period > 1 else 0
        caps = (self.room,) * 2 + (min(self.room, cycles),) * 2
        return tuple(map(min, limits, caps))

    def key(self, orders: Orders, const: int) -> Key:
        """Return the parts that `KEY_NAMES` names."""
        p, q, P, Q = orders
        return p, self.d, q, P, self.seasonal_d, Q, const

    def count(self, key: Key) -> int:
        """Return the number of parameters of a candidate."""
        return sum(_orders(key)) + len(self.profiles[key[-1]].X) + 1

    def fit(
        self, key: Key, solved: dict[Key, ArimaEstimate]
    ) -> tuple[Score, ArimaEstimate]:
        """Fit a candidate, with the help of those ``solved`` before."""
        nested = [
            (_orders(other), point)
            for other, point in solved.items()
            if all(a <= b for a, b in zip(other[:-1], key, strict=False))
        ]
        point, converged = fit_candidate(self.profiles[key[-1]], _orders(key), nested)
        llf = point.llf - self.n_obs * np.log(self._scalings[0].scale)
        return Score(float(llf), self.count(key), converged), point

    def model(self, key: Key, point: ArimaEstimate) -> tuple[Sarima, Array]:
        """Return a candidate in the user's units, and its standard errors."""
        (of_y, of_x), k, const = self._scalings, self.regressors.shape[1], key[-1]
        # From the standardised coefficients to the constant and the user's own.
        change = np.zeros((k + 1, k + 1))
        change[1:, :k] = np.diag(of_y.scale / of_x.scale)
        if self._differences:
            steps = self.seasons.period**self.seasonal_d
            change[0, k], level = of_y.scale * steps / len(self.data.y), 0.0
        else:
            change[0] = of_y.scale * np.r_[-of_x.center / of_x.scale, 1]
            level = of_y.center
        used = len(point.beta)
        change = change[:, self._kept[:used]]
        values, sigma2 = change @ point.beta, point.sigma2 * float(of_y.scale) ** 2
        with np.errstate(all="ignore"):
            cov = self.profiles[const].covariance(point, _orders(key))
            variances = np.r_[
                ((change @ cov[:used, :used]) * change).sum(axis=1)[1 - const :],
                cov.diagonal()[used:],
            ]
            std = np.r_[np.sqrt(variances), sigma2 * np.sqrt(2 / self.n_obs)]
        ar, ma, seasonal_ar, seasonal_ma = split(point.coefficients, _orders(key))
        model = Sarima(
            sigma2,
            ar,
            ma,
            seasonal_ar,
            seasonal_ma,
            self.d,
            self.seasonal_d,
            self.seasons,
            float(values[0] + level) if const else None,
            values[1:],
        )
        return model, std


def select(
    candidates: ArimaCandidates,
    spans: list[range],
    criterion: str,
    stepwise: bool,
    counter: Counter,
) -> Fit:
    """Rank candidates whose ``(p, q, P, Q)`` lie in ``spans``; return the best fit."""
    period, constants = candidates.seasons.period, list(candidates.profiles)
    least, limits = (tuple(span[end] for span in spans) for end in (0, -1))

    def allowed(orders: Orders) -> bool:
        p, q, P, Q = orders
        inside = all(a in span for a, span in zip(orders, spans, strict=True))
        # statsmodels refuses a lag that is in a seasonal part and a plain one.
        overlap = (P and p >= period) or (Q and q >= period)
        return inside and sum(orders) <= candidates.room and not overlap

    def neighbours(key: Key) -> Iterator[Key]:
        for move in _MOVES:
            orders = tuple(a + b for a, b in zip(_orders(key), move, strict=True))
            if allowed(orders):
                yield candidates.key(orders, key[-1])
        yield from (candidates.key(_orders(key), const) for const in constants)

    search = Search(
        candidates.fit, candidates.count, candidates.n_obs, criterion, counter
    )
    search.grid(candidates.key(least, const) for const in constants)
    if search.solutions[search.best].sigma2 <= MIN_VARIANCE:
        pass  # nothing is left to explain
    elif stepwise:
        starts = (tuple(map(max, map(min, start, limits), least)) for start in _STARTS)
        search.grid(candidates.key(o, constants[0]) for o in starts if allowed(o))
        search.climb(neighbours)
    else:
        grid = filter(allowed, product(*spans))
        search.grid(candidates.key(o, const) for o in grid for const in constants)
    model, std = candidates.model(search.best, search.solutions[search.best])
    fit = sarima_fit(model, candidates.data, std)
    spare = candidates.n_obs - candidates.count(search.best) + 1
    if min(candidates.n_obs, spare) <= SHORT:
        widened = _widened(model, std[0], candidates.data, candidates.n_obs, spare)
        fit = replace(fit, predictor=widened)
    return search.ranking(KEY_NAMES).describe(fit)


def _widened(
    model: Sarima, const_std: float, data: Data, n_obs: int, spare: int
) -> LinearPredictor:
    """Mix the model over the errors of its variance and its constant.

    For white noise, this is close to the Student-t law that is exact.
    """
    levels = (np.arange(_N_LEVELS) + 0.5) / _N_LEVELS
    factors = np.repeat(np.sqrt(n_obs / special.chdtri(spare, levels)), 2)
    base = model.predictor(data)
    bank = base.banks[0]
    shift = np.zeros_like(bank.beta)
    if model.const is not None and np.isfinite(const_std):
        # With regressors, the constant's error is mostly that of their level.
        error = np.sqrt(model.sigma2 / n_obs) if len(model.beta) else const_std
        moved = replace(model, const=model.const + error)
        shift = moved.predictor(data).banks[0].beta - bank.beta
    signs = np.tile([1.0, -1.0], len(levels))
    # The other coefficients each add about 1 / n to the variance.
    others = n_obs - spare - (model.const is not None)
    bank = replace(
        replace(bank, packed=np.empty(0)).take(np.zeros(len(factors), dtype=int)),
        beta=bank.beta + (signs * factors)[:, None] * shift,
        sigma=bank.sigma * factors * np.sqrt(1 + others / spare),
        packed=None,
    )
    return replace(base, banks=(bank,)).after(data.y, data.X)
