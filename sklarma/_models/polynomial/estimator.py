"""The PolynomialARMA estimator."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from sklarma._base.fit import Fit
from sklarma._base.forecaster import Forecaster
from sklarma._base.state import History, Span, State
from sklarma._data.grid import Data, first_grid
from sklarma._data.inputs import read_rows
from sklarma._data.table import Table
from sklarma._mcmc.chains import RunLength
from sklarma._utils.checks import (
    check_choice,
    check_flag,
    check_int,
    check_lags,
    make_rng,
    warn,
)
from sklarma._utils.types import Array

from .ensemble import Ensemble
from .fitting import Setup, fit_criterion, fit_posterior, search_posterior
from .narmax.fitting import fit_terms, read_record
from .report import equation, term_probabilities
from .terms import WHITE_NOISE, Order, nonlinear_probability

_DEFAULTS = Order(5, 6, 6)
_LIMITS = Order(9, 30, 30)
_MAX_INPUT_LAG = 1000
# The summary lists the terms that are at least this probable.
_SHOWN = 0.1


class PolynomialARMA(Forecaster):
    """Polynomial (Volterra) ARMA model of unknown degree and orders.

    The model of order ``(degree, p, q)`` is::

        y[t] = const + X[t] @ beta + A(y[t-1], ..., y[t-p])
               + e[t] + B(e[t-1], ..., e[t-q])

    where ``A`` and ``B`` hold every monomial up to ``degree``, and the shocks ``e``
    are normal. Degree 1 is the linear ARMA model. By default, reversible-jump MCMC
    samples the order and the coefficients together, and forecasts average over both.

    Parameters
    ----------
    max_degree : int, default=5
        The highest degree, at most 9.
    max_p, max_q : int, default=6
        The most past values and past shocks, at most 30 each. All models are
        conditioned on the first ``max_p`` rows. Models with over 1,000 terms, or
        with fewer than two observations for each term, are left out.
    input_lags : int or sequence of int, default=0
        The lags at which each column of ``X`` enters the polynomial; an integer means
        all from 0 up to it. Above 0, single terms are chosen, and may multiply inputs,
        past values and shocks (NARMAX). At 0, ``X`` is a linear regressor.
    selection : {"rjmcmc", "terms", "aic", "bic"}, default="rjmcmc"
        Sample the posterior over orders, or over sets of single terms; or rank
        conditional least-squares fits by a criterion.
    robust : bool, default=True
        Whether the samplers set outliers aside, and weight wild shocks down.
    point : {"mean", "median"}, default="mean"
        What `forecast`, and `predict` for future rows, return.
    n_chains : int, default=4
        The number of chains.
    max_iter : int, default=12000
        The most steps of each chain; a step is four moves.
    target_ess : float, default=400
        Sampling stops once the chains agree, and the degree, both orders, the
        constant and the noise variance have this effective sample size.
    n_jobs : int, optional
        Threads for the chains. The result does not depend on it.
    random_state : int, Generator or RandomState, optional
        The seed.
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    order_ : tuple of int
        The most probable ``(degree, p, q)``. White noise is ``(1, 0, 0)``.
    order_probabilities_ : Series
        The posterior of the orders, or the weights that the criterion gives them.
    nonlinear_probability_ : float
        The probability that the degree is above 1.
    term_probabilities_ : Series
        The probability of each term. Single terms have labels such as ``y.L1*u.L2``,
        with ``e`` for the shocks.
    outliers_ : Index
        The times whose values were set aside.
    params_ : Series
        The parameters at ``order_`` in the units of ``y``, under labels such as
        ``const``, ``ar.L1``, ``ar.L1*ar.L2``, ``ma.L1^2`` and ``sigma2``. ``const``
        is the equation's intercept, not the mean of the series.
    ar_coef_, ma_coef_ : ndarray
        The coefficients of the linear terms.
    sigma2_ : float
        The variance of the shocks.
    fittedvalues_, resid_ : Series or ndarray
        One-step predictions and their errors; NaN in the rows conditioned on.
    llf_, aic_, bic_ : float
        The conditional log-likelihood at ``params_``, and its criteria.
    converged_ : bool
        Whether the chains, or the least-squares fit, met their stopping rule.

    References
    ----------
    O. Karakuş, E. E. Kuruoğlu and M. A. Altınkaya, "Nonlinear Model Selection for
    PARMA Processes Using RJMCMC".

    Examples
    --------
    >>> from sklarma.datasets import make_polynomial_arma
    >>> y = make_polynomial_arma(750, order=(2, 1, 0), ar=[0.5, -0.3], sigma=0.4,
    ...                          random_state=0)
    >>> PolynomialARMA(random_state=0).fit(y).order_
    (2, 1, 0)
    """

    _order_names = Order._fields

    def __init__(
        self,
        *,
        max_degree: int = _DEFAULTS.degree,
        max_p: int = _DEFAULTS.p,
        max_q: int = _DEFAULTS.q,
        input_lags: Any = 0,
        selection: str = "rjmcmc",
        robust: bool = True,
        point: str = "mean",
        n_chains: int = 4,
        max_iter: int = 12_000,
        target_ess: float = 400,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.max_degree = max_degree
        self.max_p = max_p
        self.max_q = max_q
        self.input_lags = input_lags
        self.selection = selection
        self.robust = robust
        self.point = point
        self.n_chains = n_chains
        self.max_iter = max_iter
        self.target_ess = target_ess
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @property
    def nonlinear_probability_(self) -> float:
        """The probability that the degree is above 1."""
        orders = self._result.orders
        assert orders is not None
        return nonlinear_probability(orders)

    @property
    def term_probabilities_(self) -> pd.Series:
        """The probability that each term is in the model, largest first."""
        return term_probabilities(self._result)

    @property
    def outliers_(self) -> pd.Index:
        """The times whose values were set aside in fitting."""
        return self._times_at(self._result.extra.get("outliers", []))

    def apply(self, X: Any = None, y: Any = None) -> Self:
        """Return a copy that has the same parameters and stands at a new record's end.

        The record need not continue the training data. Given its first rows, the
        copy's `forecast`, `get_forecast` and `simulate` run freely from there.

        Parameters
        ----------
        X, y : array-like
            As for `fit`, with at least as many rows as the longest lag allowed by
            ``max_p`` and ``input_lags``.

        Returns
        -------
        PolynomialARMA
            Its fitted values and residuals are those of the new record. The parameters,
            probabilities and criteria remain those of the training data.
        """
        fit, layout, rows = self._result, self._state.layout, read_rows(X, y)
        if not isinstance(fit.predictor, Ensemble):
            raise ValueError(
                "The training series followed an exact pattern, so there is no "
                "equation to apply to another. Call fit on the new record."
            )
        used = Table(layout.regressors(rows.X, self._name), None, layout.x_names, False)
        dated = replace(rows, X=used, y=replace(rows.y, spelling=rows.dating.spelling))
        grid = first_grid(dated, self._name, multivariate=False, whole=False)
        mean, std, _, after = fit.predictor.along(grid.y[:, 0], grid.X)
        extra = {key: value for key, value in fit.extra.items() if key != "outliers"}
        other = copy(self)
        other._state_ = State(
            replace(fit, predictor=after, extra=extra),
            grid.times,
            replace(layout, pandas=grid.layout.pandas, frame=rows.dating.frame),
            History((Span.of(grid, mean, std),)),
            (None,),
        )
        return other

    def _effect(self, rows: Span, X: Array) -> Array:
        predictor = self._result.predictor
        if not (isinstance(predictor, Ensemble) and any(self._input_lags())):
            return super()._effect(rows, X)
        # Inputs may be in any term, so the record is run again.
        new, old = (predictor.along(rows.y[:, 0], own).mean for own in (X, rows.X))
        return np.nan_to_num(new - old)[:, None]

    def _summary_tables(self) -> dict[str, pd.DataFrame]:
        if "terms" not in self._result.extra:
            return {}
        likely = self.term_probabilities_[lambda share: share >= _SHOWN]
        tables = {"Equation": equation(self._state.layout.y_names[0], self.params_)}
        if len(likely):
            tables["Most probable terms"] = likely.round(3).reset_index()
        return tables

    def _input_lags(self) -> tuple[int, ...]:
        return check_lags("input_lags", self.input_lags, _MAX_INPUT_LAG)

    def _largest(self) -> Order:
        return Order(
            check_int("max_degree", self.max_degree, 1, _LIMITS.degree),
            check_int("max_p", self.max_p, 0, _LIMITS.p),
            check_int("max_q", self.max_q, 0, _LIMITS.q),
        )

    def _check_params(self) -> None:
        self._largest()
        check_choice("selection", self.selection, ("rjmcmc", "terms", "aic", "bic"))
        if any(self._input_lags()) and self.selection in ("aic", "bic"):
            raise ValueError(
                f"selection={self.selection!r} ranks whole orders, which have no lags "
                "of X. With input_lags, set selection='terms'."
            )
        check_flag("robust", self.robust)
        RunLength.of(self)

    def _fit(self, data: Data) -> Fit:
        asked, lags, run = self._largest(), self._input_lags(), RunLength.of(self)
        if self.selection in ("aic", "bic"):
            setup = Setup.of(data, asked)
            self._warn_if_cut(data, setup.space.largest)
            return fit_criterion(setup, self.selection, self.verbose)
        rng = make_rng(self.random_state)
        if self.selection == "terms" or any(lags):
            record = read_record(data, asked, lags)
            variables = record.variables
            degree = variables.degree(asked.degree)
            if degree < asked.degree != _DEFAULTS.degree:
                warn(
                    f"{variables.size} variables have too many monomials: lowered "
                    f"max_degree={asked.degree} to {degree}. Use fewer lags to keep it."
                )
            self._warn_if_cut(data, Order(asked.degree, variables.p, variables.q))
            return fit_terms(data, record, degree, self.robust, run, rng)
        setup, fitter, fits = search_posterior(data, asked, self.robust, self.verbose)
        self._warn_if_cut(data, setup.space.largest)
        return fit_posterior(setup, fitter, fits, run, rng)

    def _warn_if_cut(self, data: Data, reached: Order) -> None:
        asked = self._largest()
        cut = [
            f"max_{name}={wanted} to {got}"
            for name, wanted, got, default in zip(
                Order._fields, asked, reached, _DEFAULTS, strict=True
            )
            if got < wanted != default and (asked.p or asked.q)
        ]
        if cut:
            warn(
                f"{data.n_observed} observations do not support the orders asked for: "
                f"lowered {' and '.join(cut)}."
            )

    def _amend_exact(self, fit: Fit, data: Data) -> Fit:
        return replace(fit, order=tuple(WHITE_NOISE))
