"""Search vector ARMA orders, and describe the winner."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from sklarma._base.exact.composite import find_patterns
from sklarma._base.fit import Fit
from sklarma._data.grid import Data
from sklarma._numerics.densities import LOG_2PI
from sklarma._numerics.scaling import Scaling
from sklarma._utils.types import Array

from .selection import SHORT, Counter, Key, Ranking, Score, Search
from .varma_candidate import MAX_GROWTH, Likelihood, VarmaEstimate, is_explosive
from .varma_least_squares import ROUNDING
from .varma_model import Varma, VarmaPredictor
from .varma_report import estimates, in_user_units

KEY_NAMES = ("p", "q")
# A candidate this far behind at its least squares fit is not expected to catch up.
_MARGIN = 10.0
# A unit is at least this share of the series' size, so that levels keep their digits.
_LEAST_STEP = 1e-6
# In those units: a series is a sum of others if they leave less than _COLLINEAR of
# it, unless it is so flat on the complete rows that this shows nothing.
_COLLINEAR, _FLAT = 1e-6, 1e-3
# The share of its variance that such a sum gets as noise of its own, for Cholesky.
_JITTER = 1e-10
# Above 2, so that a forecast has a variance.
_MIN_DF = 2.5


@dataclass(frozen=True)
class VarmaSeries:
    """Standardised series, without those that need no model of their own."""

    data: Data

    @cached_property
    def of_y(self) -> Scaling:
        """Units of the size of a step, so that the noise of a trend is not tiny."""
        level = Scaling.of(self.data.y)
        steps = [np.diff(c[~np.isnan(c)]).std() for c in self.data.y.T]
        return Scaling(
            level.center, np.clip(steps, _LEAST_STEP * level.scale, level.scale)
        )

    @cached_property
    def of_x(self) -> Scaling:
        """The units of the regressors."""
        return Scaling.of(self.data.X)

    @cached_property
    def y(self) -> Array:
        """All series, standardised."""
        return self.of_y.apply(self.data.y)

    @cached_property
    def _exact(self) -> Array:
        return np.array([bool(p) for p in find_patterns(self.data.y, self.data.X)])

    @cached_property
    def _n_rows(self) -> int:
        """The observations of the shortest series, less one for each fixed term."""
        counts = np.count_nonzero(~np.isnan(self.y[:, ~self._exact]), axis=0)
        return int(counts.min()) - 1 - self.data.X.shape[1]

    @cached_property
    def _complete(self) -> Array:
        return self.y[~np.isnan(self.y[:, ~self._exact]).any(axis=1)]

    @cached_property
    def kept(self) -> list[int]:
        """The series that are neither exact patterns nor sums of earlier ones."""
        kept, rows = np.flatnonzero(~self._exact).tolist(), self._complete
        if len(rows) < len(kept) + 3:
            return kept
        basis = np.full((1, len(rows)), len(rows) ** -0.5)
        for j in list(kept):
            rest = rows[:, j] - (basis @ rows[:, j]) @ basis
            rest -= (basis @ rest) @ basis
            if (size := np.linalg.norm(rest)) > _COLLINEAR * np.sqrt(len(rows)):
                basis = np.vstack([basis, rest / size])
            elif np.ptp(rows[:, j]) > _FLAT:
                kept.remove(j)
        return kept

    @property
    def spare(self) -> int:
        """The rows beyond those that the fixed terms and a full covariance need."""
        return self._n_rows - len(self.kept) - 1

    def supports(self, p: int, q: int) -> bool:
        """Tell whether there are three rows for each lag coefficient of an equation."""
        return not p + q or p + 3 * len(self.kept) * (p + q) <= self.spare + 1

    def embed(self, model: Varma) -> Varma:
        """Extend a model of the kept series to all of them."""
        m, kept, rows = self.y.shape[1], self.kept, self._complete
        if len(kept) == m:
            return model
        pick = np.eye(m)[kept]
        sums = np.setdiff1d(np.flatnonzero(~self._exact), kept)
        mix = np.column_stack([np.zeros(m), pick.T])
        design = np.column_stack([np.ones(len(rows)), rows[:, kept]])
        if len(sums):
            mix[sums] = np.linalg.lstsq(design, rows[:, sums])[0].T
        fixed = mix[:, 1:] @ model.theta[:, : model.n_fixed]
        fixed[:, 0] += mix[:, 0]
        theta = np.hstack([fixed, *(mix[:, 1:] @ model.lags @ pick)])
        cov = mix[:, 1:] @ model.cov @ mix[:, 1:].T
        # An exact pattern speaks for itself, and is white noise once it breaks.
        own = np.where(self._exact, np.nanvar(self.y, axis=0), _JITTER * cov.diagonal())
        own[kept] = 0
        return Varma(model.p, model.q, theta, cov + np.diag(own + ROUNDING))


def select(
    series: VarmaSeries, orders: list[Key], criterion: str, counter: Counter
) -> Fit:
    """Rank ``orders`` on the same rows, and return the best one's fit."""
    y = series.y[:, series.kept]
    rows = np.flatnonzero(~np.isnan(y).all(axis=1))
    burn = int(rows[0]) + max(p for p, _ in orders)
    likelihood = Likelihood(y, series.of_x.apply(series.data.X), burn)
    n_obs = int(np.count_nonzero(rows >= burn))
    units = (~np.isnan(y[burn:]) @ np.log(series.of_y.scale[series.kept])).sum()

    def count(key: Key) -> int:
        correlations = y.shape[1] * (y.shape[1] - 1) // 2
        return likelihood.count(*key) - correlations * (series.spare < 0)

    def scored(key: Key, peak: VarmaEstimate) -> tuple[Score, VarmaEstimate]:
        return Score(float(peak.llf - units), count(key), peak.converged), peak

    def rough(
        key: Key, solved: dict[Key, VarmaEstimate]
    ) -> tuple[Score, VarmaEstimate]:
        if series.spare < 0:
            return scored(key, _uncorrelated(likelihood))
        nested = [v for (p, q), v in solved.items() if p <= key[0] and q <= key[1]]
        return scored(key, likelihood.rough(key[0], key[1], nested))

    search = Search(rough, count, n_obs, criterion, counter)
    search.grid(orders)
    search.refine(
        lambda key, solved: scored(key, likelihood.maximize(solved[key])),
        # Least squares on interpolated gaps is further from the maximum.
        _MARGIN + 2 * likelihood.n_missing,
    )
    ranking = search.ranking(KEY_NAMES)
    if search.best not in search.solutions:
        raise ValueError(f"y cannot be modelled: {ranking.scores[0].failure}.")
    model = search.solutions[search.best].model
    fit = _describe(series, likelihood, model, ranking)
    if fit.problem:
        return replace(fit, problem=_obstacle(likelihood, model) or fit.problem)
    return fit


def grid(series: VarmaSeries, max_p: int, max_q: int) -> list[Key]:
    """Return the orders that the data supports, each after those that it contains."""
    orders = product(range(max_p + 1), range(max_q + 1))
    return [(p, q) for p, q in orders if series.supports(p, q)]


def _uncorrelated(likelihood: Likelihood) -> VarmaEstimate:
    """Regress each series alone, where the rows cannot support a covariance."""
    design = np.column_stack([np.ones(len(likelihood.y)), likelihood.X])
    theta, variances, llf = np.zeros((len(likelihood.y.T), len(design.T))), [], 0.0
    for row, column in zip(theta, likelihood.y.T, strict=True):
        seen = ~np.isnan(column)
        used = design[seen, : len(row) if seen.sum() > len(row) + 1 else 1]
        row[: len(used.T)] = np.linalg.lstsq(used, column[seen])[0]
        variances.append(np.mean((column - design @ row)[seen] ** 2) + ROUNDING)
        llf -= 0.5 * seen.sum() * (LOG_2PI + 1 + np.log(variances[-1]))
    return VarmaEstimate(Varma(0, 0, theta, np.diag(variances)), llf, True)


def _obstacle(likelihood: Likelihood, model: Varma) -> str:
    """Say what kept the optimiser from a model, if anything did."""
    if is_explosive(model):
        return (
            f"y is explosive, and its growth was held to {MAX_GROWTH - 1:.0%} a step. "
            "Take logarithms or differences first."
        )
    if not likelihood.affordable(model.p, model.q):
        return (
            f"order {model.p, model.q} is too large for VARMAX, so it was fitted by "
            "least squares with the gaps interpolated. Model fewer series, or use "
            "MultiModelVARMA."
        )
    return ""


def _describe(
    series: VarmaSeries, likelihood: Likelihood, own: Varma, ranking: Ranking
) -> Fit:
    data, of_y, of_x = series.data, series.of_y, series.of_x
    model, df, n = series.embed(own), None, ranking.n_obs
    reported = in_user_units(model, of_y, of_x)
    n = min(n, int(np.count_nonzero(~np.isnan(likelihood.y), axis=0).min()))
    if (spare := max(n - own.theta.shape[1], 1)) <= SHORT:
        # Allow for the errors of the variance and of the coefficients.
        factor = n / spare * (1 + (n - spare) / spare)
        model, df = replace(model, cov=model.cov * factor), max(spare, _MIN_DF)
    variance = np.nanvar(series.y, axis=0)
    before = model.before(np.zeros(len(variance)), variance)
    rows = VarmaPredictor(model, of_y, of_x, *before, df).filter(data.y, data.X)
    params = estimates(reported, own, likelihood, series.kept, (of_y, of_x), data)
    names = [data.y_names[j] for j in series.kept]
    fit = Fit(
        predictor=rows.predictor,
        order=(model.p, model.q),
        ar=reported.ar,
        ma=reported.ma,
        sigma2=reported.cov,
        params=params,
        fitted=rows.mean,
        fitted_std=rows.std,
        llf=ranking.scores[0].llf,
        n_params=ranking.scores[0].n_params,
        n_obs=ranking.n_obs,
        notes={"Likelihood of": ", ".join(names)} if len(names) < len(variance) else {},
        extra={
            "model": reported,
            "burn": likelihood.burn,
            "before": (of_y.center, variance * of_y.scale**2),
        },
    )
    return ranking.describe(fit)
