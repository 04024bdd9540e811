"""The PolynomialARMA estimator."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from sklarma._base.fit import Fit
from sklarma._base.forecaster import Forecaster
from sklarma._data.grid import Data
from sklarma._mcmc.chains import RunLength
from sklarma._utils.checks import check_choice, check_int, make_rng, warn

from .fitting import Setup, fit_criterion, fit_posterior, nonlinear_probability
from .terms import WHITE_NOISE, Order

_DEFAULTS = Order(5, 6, 6)
_LIMITS = Order(9, 30, 30)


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
    selection : {"rjmcmc", "aic", "bic"}, default="rjmcmc"
        Sample the posterior, or rank conditional least-squares fits by a criterion.
        The next five arguments matter only to the sampler.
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
        selection: str = "rjmcmc",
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
        self.selection = selection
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

    def _largest(self) -> Order:
        return Order(
            check_int("max_degree", self.max_degree, 1, _LIMITS.degree),
            check_int("max_p", self.max_p, 0, _LIMITS.p),
            check_int("max_q", self.max_q, 0, _LIMITS.q),
        )

    def _check_params(self) -> None:
        self._largest()
        check_choice("selection", self.selection, ("rjmcmc", "aic", "bic"))
        RunLength.of(self)

    def _fit(self, data: Data) -> Fit:
        asked = self._largest()
        setup = Setup.of(data, asked)
        reached = setup.space.orders.max(axis=0)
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
        if self.selection == "rjmcmc":
            return fit_posterior(setup, RunLength.of(self), make_rng(self.random_state))
        return fit_criterion(setup, self.selection, self.verbose)

    def _amend_exact(self, fit: Fit, data: Data) -> Fit:
        return replace(fit, order=tuple(WHITE_NOISE))
