"""The estimator that learns vector ARMA orders and coefficients online."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sklarma._base.fit import Fit
from sklarma._base.online import OnlineForecaster
from sklarma._data.grid import Data
from sklarma._numerics.polynomials import spectral_radius
from sklarma._utils.checks import check_choice, check_flag, check_int, check_real, warn
from sklarma._utils.types import Array

from .bank import FilterBank
from .fitting import coupling, learn
from .predictor import BankPredictor
from .state import MANY_SERIES, initial_state, state_size

MAX_ORDER = 30
MAX_STATE = 2**27
_DEFAULT_ORDER = 3
# A prior variance this far above the data's squares is flat, yet keeps the digits.
_DIFFUSE = 1e4
# In a correlation matrix: what typing six digits leaves, and what rounding does.
_ASYMMETRY, _SINGULAR = 1e-6, 1e-12


class MultiModelVARMA(OnlineForecaster):
    """Vector ARMA whose order and coefficients are learned as the data arrive.

    The model is ``y[t] = c + B x[t] + sum(A[i] y[t-i]) + e[t] + sum(M[j] e[t-j])``.
    One Kalman filter for each order ``(p, q)`` has the coefficients as its state,
    and the probability of each order follows from its one-step predictions. It takes
    one pass, and `partial_fit` goes on from wherever the last call stopped.

    Parameters
    ----------
    max_p, max_q : int, default=3
        The largest AR and MA orders, at most 30. Every pair from ``(0, 0)`` is
        tried. An order beyond ``(1, 0)`` has probability 0 until the rows after its
        first ``p`` outnumber the coefficients of one equation.
    forgetting : float, default=1.0
        The share of the past that each new row keeps, in (0.1, 1]. Below 1 it
        remembers about ``1 / (1 - forgetting)`` rows, and follows changes of order,
        coefficients and noise.
    trend : {"c", "n"}, default="c"
        Whether the equations have a constant.
    noise_cov : float or array-like of shape (n_series, n_series), optional
        The covariance of ``e``, if it is known; a number is the variance of every
        series, without correlation. By default it is learned.
    prediction : {"weighted", "most_probable"}, default="weighted"
        Whether predictions pool the orders by their probabilities, or come from the
        most probable one.
    shrinkage : bool, default=True
        Whether, with three or more series, each order has a second filter in which a
        series depends on its own lags alone. The two are weighed like the orders, so
        cross effects count only as far as they predict. False is the paper's bank.
    verbose : bool, default=False
        Whether to show progress while a new bank learns from its first rows. Needs
        the ``progress`` extra.

    Attributes
    ----------
    order_ : tuple of int
        The most probable ``(p, q)``.
    order_probabilities_ : Series
        The probability of each order, largest first.
    order_probability_path_ : DataFrame
        The probabilities after each row of the latest `fit` or `partial_fit` call.
    coupling_probability_ : float
        The probability that the lags of one series enter the equation of another.
    ar_coef_, ma_coef_ : ndarray of shape (lags, n_series, n_series)
        The coefficients at ``order_``; of shape ``(lags,)`` if ``y`` was 1-D.
        They are diagonal if the filter without cross effects is the likelier.
    sigma2_ : ndarray of shape (n_series, n_series) or float
        The covariance of the noise at ``order_``.
    params_ : Series
        All parameters at ``order_``, labelled as by statsmodels' ``VARMAX``. One
        series has the labels of its ``ARIMA``, but ``const`` is the equation's
        constant and not the mean.
    fittedvalues_, resid_ : DataFrame, Series or ndarray
        Each row's prediction from the rows before it alone, and its error.
    llf_, aic_, bic_ : float
        The conditional normal log-likelihood that the residual covariance at
        ``order_`` implies, and its criteria. They play no part in the choice.
    converged_ : bool
        Always true: one pass has no iteration that could fall short.

    See Also
    --------
    CriterionVARMA : Maximum likelihood fits, ranked by AIC or BIC.

    References
    ----------
    S. S. Pappas, V. C. Moussas and S. K. Katsikas, "Application of the Multi-Model
    Partitioning Theory for Simultaneous Order and Parameter Estimation of
    Multivariate ARMA Models".

    Examples
    --------
    >>> from sklarma import MultiModelVARMA
    >>> from sklarma.datasets import make_varma
    >>> y = make_varma(600, ar=[[0.5, 0.3], [-0.2, 0.6]], random_state=0)
    >>> model = MultiModelVARMA().fit(y=y[:500]).partial_fit(y=y[500:])
    >>> model.order_
    (1, 0)
    >>> model.forecast(4).shape
    (4, 2)
    """

    _multivariate = True

    def __init__(
        self,
        *,
        max_p: int = _DEFAULT_ORDER,
        max_q: int = _DEFAULT_ORDER,
        forgetting: float = 1.0,
        trend: str = "c",
        noise_cov: ArrayLike | None = None,
        prediction: str = "weighted",
        shrinkage: bool = True,
        verbose: bool = False,
    ) -> None:
        self.max_p = max_p
        self.max_q = max_q
        self.forgetting = forgetting
        self.trend = trend
        self.noise_cov = noise_cov
        self.prediction = prediction
        self.shrinkage = shrinkage
        self.verbose = verbose

    def _check_params(self) -> None:
        check_int("max_p", self.max_p, 0, MAX_ORDER)
        check_int("max_q", self.max_q, 0, MAX_ORDER)
        check_real("forgetting", self.forgetting, 0.1, 1, include_high=True)
        check_choice("trend", self.trend, ("c", "n"))
        check_choice("prediction", self.prediction, ("weighted", "most_probable"))
        check_flag("shrinkage", self.shrinkage)
        check_flag("verbose", self.verbose)

    def _start(self, data: Data) -> Fit:
        m, k = data.y.shape[1], data.X.shape[1]
        max_p, max_q = int(self.max_p), int(self.max_q)
        if (size := state_size(m, k, max_p, max_q)) > MAX_STATE:
            raise ValueError(
                f"The filters for {m} series and {k} regressors can need {size:,} "
                f"numbers, above the limit of {MAX_STATE:,}: lower max_p={max_p} or "
                f"max_q={max_q}."
            )
        state = initial_state(
            m,
            k,
            max_p,
            max_q,
            centre=self.trend == "c",
            weighted=self.prediction == "weighted",
            forgetting=float(self.forgetting),
            noise_cov=_read_noise_cov(self.noise_cov, data.y_names),
            separate=bool(self.shrinkage) and m >= MANY_SERIES,
        )
        return learn(state, data, self.verbose)

    def _fit(self, data: Data) -> Fit:
        fit = self._start(data)
        assert isinstance(fit.predictor, BankPredictor)
        needed = int(fit.predictor.state.least_rows.max())
        asked = (self.max_p, self.max_q) != (_DEFAULT_ORDER, _DEFAULT_ORDER)
        if asked and data.n_observed < needed:
            warn(
                f"max_p={self.max_p} with max_q={self.max_q} needs {needed} rows, and "
                f"there are {data.n_observed}. The largest orders are left out until "
                "partial_fit brings more."
            )
        return fit

    def _learn(self, fit: Fit, data: Data) -> Fit:
        assert isinstance(fit.predictor, BankPredictor)
        return learn(fit.predictor.state, data)

    @property
    def order_probability_path_(self) -> pd.DataFrame:
        """The probabilities after each row of the latest `fit` or `partial_fit`."""
        fit = self._result
        assert fit.orders is not None
        path = fit.extra["path"]
        index = self._state.times.index(fit.extra["end"] - len(path), len(path))
        return pd.DataFrame(
            path, index, self._order_index(fit.orders.orders), copy=True
        )

    @property
    def coupling_probability_(self) -> float:
        """The probability that the lags of one series enter the equation of another."""
        predictor = self._result.predictor
        assert isinstance(predictor, BankPredictor)
        return coupling(FilterBank(predictor.state).probabilities, predictor.state)

    def _to_statsmodels(self, y: Any, X: Array) -> Any:
        from statsmodels.tools.sm_exceptions import EstimationWarning
        from statsmodels.tsa.statespace.varmax import VARMAX

        fit, layout = self._result, self._state.layout
        assert isinstance(fit.predictor, BankPredictor)
        m, centre = layout.n_series, fit.predictor.state.centre
        params, order = fit.params.values.copy(), fit.order
        if m == 1:
            params[-1] = np.sqrt(params[-1])
        if order == (0, 0):
            # VARMAX has no white noise model: give it one lag of zeros.
            params, order = np.insert(params, m * centre, np.zeros(m * m)), (1, 0)
        stationary = spectral_radius(fit.ar) < 1
        exog: Any = X if X.shape[1] else None
        if layout.pandas:
            y = pd.DataFrame(y).set_axis(list(layout.y_names), axis=1)
            if exog is not None:
                exog = pd.DataFrame(X, y.index, list(layout.x_names))
        with warnings.catch_warnings():
            # It warns about estimating, and nothing is estimated here.
            warnings.simplefilter("ignore", EstimationWarning)
            model = VARMAX(
                y if layout.pandas else y.reshape(len(y), m),
                exog,
                order=order,
                trend="c" if centre else "n",
                enforce_stationarity=stationary,
                enforce_invertibility=False,
            )
            if not stationary:
                size = np.nanmax(np.square(model.endog), initial=fit.sigma2.max())
                model.ssm.initialize_approximate_diffuse(_DIFFUSE * size)
            return model, params


def _read_noise_cov(value: Any, names: tuple[str, ...]) -> Array | None:
    """Return a known noise covariance as a matrix, or say what is wrong with it."""
    if value is None:
        return None
    m = len(names)
    try:
        cov = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"noise_cov must be numeric, got {value!r}.") from None
    if cov.ndim == 0:
        cov = np.diag(np.full(m, cov))
    if cov.shape != (m, m):
        raise ValueError(
            f"noise_cov must be a number or have shape ({m}, {m}), as y has {m} "
            f"series; got shape {cov.shape}."
        )
    if isinstance(value, pd.DataFrame) and set(map(str, value)) == set(names):
        order = [list(map(str, value)).index(name) for name in names]
        cov = cov[np.ix_(order, order)]
    if np.isfinite(cov).all() and (cov.diagonal() > 0).all():
        unit = np.sqrt(cov.diagonal())
        correlation = cov / unit / unit[:, None]
        symmetric = np.abs(correlation - correlation.T).max() < _ASYMMETRY
        if symmetric and np.linalg.eigvalsh(correlation)[0] > _SINGULAR:
            return (cov + cov.T) / 2
    raise ValueError("noise_cov must be finite, symmetric and positive definite.")
