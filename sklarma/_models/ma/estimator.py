"""The BayesianMA estimator."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from sklarma._base.fit import Fit
from sklarma._base.forecaster import Forecaster
from sklarma._data.grid import Data
from sklarma._mcmc.chains import RunLength
from sklarma._sarima.forecaster import exact_sarima
from sklarma._utils.checks import check_choice, check_int, make_rng, warn
from sklarma._utils.types import Array

from .fitting import fit_exponential, fit_normal

MAX_Q = 40
_DEFAULT_Q = 10


class BayesianMA(Forecaster):
    """Moving average of unknown order, with normal or exponential noise.

    The model is ``y[t] = c + X[t] @ beta + z[t] + theta[1] z[t-1] + ... +
    theta[q] z[t-q]``. A reversible-jump sampler draws the order and the coefficients
    together, and forecasts average over the draws. The order is uniform on
    ``0..max_q`` and the partial autocorrelations of the polynomial on (-1, 1), so
    every draw is invertible. ``c`` and ``beta`` have flat priors, and the noise scale
    has Jeffreys'.

    Parameters
    ----------
    max_q : int, default=10
        The largest order, at most 40. It shrinks on a short series.
    noise : {"normal", "exponential"}, default="normal"
        The law of the shocks ``z``. Exponential shocks are never negative, and give
        skewed forecast intervals. ``fit`` warns if they cannot explain the data.
    trend : {"c", "n"}, default="c"
        Whether the model has the constant ``c``.
    point : {"mean", "median"}, default="mean"
        What `forecast`, and `predict` for future rows, return.
    n_chains : int, default=4
        The number of Markov chains.
    max_iter : int, default=100_000
        The most steps that a chain may take.
    target_ess : float, default=400
        Sampling stops once the chains agree, and the order has this effective sample
        size. So must the log posterior with normal noise, and the coefficients and
        the noise scale with exponential noise. A close contest between orders runs
        longer, aiming at a standard error of ``0.2 / sqrt(target_ess)`` in the
        leader's probability.
    n_jobs : int, optional
        Threads for the chains; -1 uses all processors. The result is the same.
    random_state : int, Generator or RandomState, optional
        The seed.
    verbose : bool, default=False
        Whether to show progress, which needs the ``progress`` extra.

    Attributes
    ----------
    order_ : int
        The most probable order.
    order_probabilities_ : pandas.Series
        The posterior probability of each order visited, largest first.
    ma_coef_ : ndarray of shape (q,)
        Invertible coefficients at that order. With normal noise they are the centre
        of the draws, averaged in the sampler's transformed partial autocorrelations,
        or the best draw if that centre is less probable than the median draw. With
        exponential noise they are the posterior mean, any root inside the unit circle
        being reflected.
    sigma2_ : float
        The variance of the shocks. The rate of exponential ones is ``sigma2_ ** -0.5``.
    params_ : pandas.Series
        ``const``, the regressors, ``ma.L1`` and so on, and ``sigma2``. As in
        statsmodels, ``const`` is the mean of ``y - X @ beta``, so it includes what
        exponential shocks add on average.
    llf_, aic_, bic_ : float
        With exponential noise, these are for the best draw of ``order_``, given its
        shocks before the sample and in gaps.
    converged_ : bool
        Whether the chains met the stopping rule.

    See Also
    --------
    BayesianARIMA : Adds autoregression, differencing and seasons.

    References
    ----------
    Suparman, "Reversible jump MCMC method for hierarchical Bayesian model selection
    in moving average model".

    Examples
    --------
    >>> from sklarma import BayesianMA
    >>> from sklarma.datasets import make_ma
    >>> y = make_ma(250, ma=[-1.34, 0.36], noise="exponential", random_state=0)
    >>> BayesianMA(noise="exponential", random_state=0).fit(y).order_
    2
    """

    _order_names = ("q",)

    def __init__(
        self,
        *,
        max_q: int = _DEFAULT_Q,
        noise: str = "normal",
        trend: str = "c",
        point: str = "mean",
        n_chains: int = 4,
        max_iter: int = 100_000,
        target_ess: float = 400,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.max_q = max_q
        self.noise = noise
        self.trend = trend
        self.point = point
        self.n_chains = n_chains
        self.max_iter = max_iter
        self.target_ess = target_ess
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_params(self) -> None:
        check_int("max_q", self.max_q, 0, MAX_Q)
        check_choice("noise", self.noise, ("normal", "exponential"))
        check_choice("trend", self.trend, ("c", "n"))
        RunLength.of(self)

    def _fit(self, data: Data) -> Fit:
        run, rng = RunLength.of(self), make_rng(self.random_state)
        constant = self.trend == "c"
        max_q = self._supported_order(data)
        if self.noise == "normal":
            return fit_normal(data, max_q, constant, run, rng)
        fit = fit_exponential(data, max_q, constant, run, rng)
        if fit.extra["misfit"] and not fit.problem:
            warn(fit.extra["misfit"])
        return fit

    def _amend_exact(self, fit: Fit, data: Data) -> Fit:
        if self.noise == "normal":
            return replace(fit, extra={"model": exact_sarima(fit)})
        return fit

    def _to_statsmodels(self, y: Any, X: Array) -> Any:
        model = self._result.extra.get("model")
        if model is None:
            return super()._to_statsmodels(y, X)
        return model.to_statsmodels(y, X, self._state.layout.x_names)

    def _supported_order(self, data: Data) -> int:
        """Return ``max_q``, cut to leave two observations a lag."""
        room = max(data.n_observed - data.X.shape[1] - 2, 0) // 2
        if room < self.max_q != _DEFAULT_Q:
            warn(
                f"max_q={self.max_q} is more than {data.n_observed} observations "
                f"support; orders up to {room} are used."
            )
        return min(int(self.max_q), room)
