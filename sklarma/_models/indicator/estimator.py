"""The estimator."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sklarma._base.fit import Fit
from sklarma._base.forecaster import Forecaster
from sklarma._data.grid import Data
from sklarma._mcmc.chains import RunLength
from sklarma._utils.checks import (
    check_choice,
    check_flag,
    check_int,
    check_order,
    make_rng,
    warn,
)

from .ecf import MAX_BLOCK
from .fitting import fit_ecf, fit_likelihood
from .target import Space, supported

MAX_ORDER = 16
MAX_SEARCHED_ORDER = 8
MAX_REGRESSORS = 100
# Below a half, since with a small MA term the two models can hardly be told apart.
INDICATOR_PRIOR = 0.1


class NoiseIndicatorARMA(Forecaster):
    """ARMA whose moving-average terms switch on after large shocks.

    With ``x`` the series less its mean and regression, and normal shocks ``e``::

        x[t] = sum(ar[i] * x[t-i]) + e[t] + sum(ma[j] * gate[t-j] * e[t-j])
        gate[t] = 1 if e[t-1] ** 2 >= threshold else 0

    A threshold of zero gives plain ARMA, and a huge one an autoregression.

    Parameters
    ----------
    order : (int, int) or "auto", default=(1, 1)
        The AR and MA orders, at most 16 each. ``"auto"`` compares all orders up to
        ``max_p`` and ``max_q``. Orders shrink to what a short series supports.
    method : {"likelihood", "ecf"}, default="likelihood"
        ``"likelihood"`` samples the posterior of the conditional likelihood, and
        forecasts average over it. ``"ecf"`` matches the empirical characteristic
        function of blocks; it draws nothing at random and is less precise.
    indicator : "auto" or bool, default="auto"
        Whether there is a threshold. ``"auto"`` lets the data decide, from a prior
        probability of 0.1; False fits plain ARMA.
    trend : {"c", "n"}, default="c"
        Whether the series has a mean.
    max_p, max_q : int, default=3
        The largest orders for ``order="auto"``, at most 8.
    block_length : int or "auto", default="auto"
        Consecutive values in a block for ``method="ecf"``, from 2 to 8. ``"auto"`` is
        ``p + q + 2``, or 8 if that is less.
    robust : bool, default=True
        Whether ``method="likelihood"`` sets outliers aside while it fits.
    point : {"mean", "median"}, default="mean"
        What `forecast`, and `predict` for future rows, return.
    n_chains : int, default=4
        Independent chains, each with eight temperatures.
    max_iter : int, default=10000
        The most steps of each chain, or of each search with ``method="ecf"``.
    target_ess : float, default=200
        Chains stop once every parameter has this effective sample size and an R-hat of
        at most 1.05.
    n_jobs : int, optional
        Threads for the chains. The result does not depend on it.
    random_state : int, Generator or RandomState, optional
        The seed.
    verbose : bool, default=False
        Whether to show the chains' progress.

    Attributes
    ----------
    threshold_ : float
        In the squared units of ``y``. It is the posterior mean at ``order_``, in which
        plain ARMA counts as 0.
    indicator_rate_ : float
        The probability that a gate is open; plain ARMA counts as 1.
    outliers_ : Index
        The times whose values were set aside.
    indicator_probability_ : float
        The probability of a threshold, against plain ARMA of the same order.
    order_ : (int, int)
        The most probable order.
    order_probabilities_ : Series
        The probability of each order.
    ar_coef_, ma_coef_ : ndarray
        The coefficients of the most probable model.
    sigma2_ : float
        The variance of the shocks.
    params_ : Series
        All of its parameters, with ``threshold`` and ``indicator_rate`` if it has them.
    converged_ : bool
        Whether the chains agreed, or the search ended at a minimum.

    References
    ----------
    V. Stojanović, T. Kevkić, E. Ljajko and G. Jelić, "Noise-indicator ARMA model with
    application in fitting physically-based time series".

    Examples
    --------
    >>> from sklarma.datasets import make_noise_indicator_arma
    >>> y = make_noise_indicator_arma(1500, random_state=0)
    >>> model = NoiseIndicatorARMA(random_state=0).fit(y)
    >>> model.indicator_probability_ > 0.99
    True
    >>> model.forecast(3).shape
    (3,)
    """

    _order_names = ("p", "q")

    def __init__(
        self,
        *,
        order: tuple[int, int] | str = (1, 1),
        method: str = "likelihood",
        indicator: bool | str = "auto",
        trend: str = "c",
        max_p: int = 3,
        max_q: int = 3,
        block_length: int | str = "auto",
        robust: bool = True,
        point: str = "mean",
        n_chains: int = 4,
        max_iter: int = 10_000,
        target_ess: float = 200,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.order = order
        self.method = method
        self.indicator = indicator
        self.trend = trend
        self.max_p = max_p
        self.max_q = max_q
        self.block_length = block_length
        self.robust = robust
        self.point = point
        self.n_chains = n_chains
        self.max_iter = max_iter
        self.target_ess = target_ess
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @property
    def threshold_(self) -> float:
        """The squared shock at which a gate opens; plain ARMA counts as 0."""
        return self._result.extra.get("threshold", 0.0)

    @property
    def indicator_rate_(self) -> float:
        """The probability that a gate is open; plain ARMA counts as 1."""
        return self._result.extra.get("indicator_rate", 1.0)

    @property
    def indicator_probability_(self) -> float:
        """The probability of a threshold, against plain ARMA of the same order."""
        return self._result.extra.get("indicator_probability", 0.0)

    @property
    def outliers_(self) -> pd.Index:
        """The times whose values were set aside in fitting."""
        return self._times_at(self._result.extra.get("outliers", []))

    def _check_params(self) -> None:
        check_flag("robust", self.robust)
        if not _is_auto(self.order):
            check_order("order", self.order, MAX_ORDER)
        check_choice("method", self.method, ["likelihood", "ecf"])
        if not (
            _is_auto(self.indicator) or isinstance(self.indicator, bool | np.bool_)
        ):
            raise ValueError(
                f"indicator must be 'auto', True or False, got {self.indicator!r}."
            )
        check_choice("trend", self.trend, ["c", "n"])
        check_int("max_p", self.max_p, 0, MAX_SEARCHED_ORDER)
        check_int("max_q", self.max_q, 0, MAX_SEARCHED_ORDER)
        if not _is_auto(self.block_length):
            check_int("block_length", self.block_length, 2, MAX_BLOCK)
        RunLength.of(self)

    def _fit(self, data: Data) -> Fit:
        if data.X.shape[1] > MAX_REGRESSORS:
            raise ValueError(
                f"X has {data.X.shape[1]} columns, above the limit of {MAX_REGRESSORS} "
                f"for {self._name}: pass fewer."
            )
        constant, run = self.trend == "c", RunLength.of(self)
        space = self._space(data, constant)
        if self.method == "ecf":
            length = None if self.block_length == "auto" else int(self.block_length)
            return fit_ecf(data, space, constant, length, run.max_iter)
        rng = make_rng(self.random_state)
        return fit_likelihood(data, space, constant, bool(self.robust), run, rng)

    def _space(self, data: Data, constant: bool) -> Space:
        search = _is_auto(self.order)
        asked = tuple(map(int, (self.max_p, self.max_q) if search else self.order))
        p, q = supported(data.y, data.X.shape[1] + constant, *asked)
        if (p, q) != asked and asked != ((3, 3) if search else (1, 1)):
            name = "(max_p, max_q)" if search else "order"
            warn(
                f"{name}={asked} is too large for {data.n_observed} observations; "
                f"using {(p, q)}."
            )
        orders = tuple((i, j) for i in range(p + 1) for j in range(q + 1))
        prior = INDICATOR_PRIOR if self.indicator == "auto" else float(self.indicator)
        return Space(orders if search else ((p, q),), prior)


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"
