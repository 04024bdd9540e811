"""The ARMMAX estimator."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sklarma._base.fit import Fit
from sklarma._base.online import OnlineForecaster
from sklarma._data.grid import Data
from sklarma._numerics.polynomials import lag_names
from sklarma._utils.checks import check_flag, warn
from sklarma._utils.progress import progress
from sklarma._utils.types import Array

from .fitting import describe
from .learning import continue_stream, fit_all, start_stream
from .predictor import MixturePredictor
from .settings import Settings

_DEFAULT_ORDER = (1, 1)


class ARMMAX(OnlineForecaster):
    """A mixture of ARMAX models that share their ARX part, learned online.

    The model is ``y[t] = const + b' X[t - lags] + a' y[t - 1..p] + v[t]``, where each
    component takes ``v`` for moving-average noise with coefficients of its own. The
    ARX part, the noise variance and the components' weights are learned row by row,
    and predictions are mixtures of Student-t laws.

    Without ``ma_candidates``, `fit` finds the MA part by multi-directional search,
    and `partial_fit` goes on with the MA part that it found.

    Parameters
    ----------
    order : (int, int) or "auto", default=(1, 1)
        The AR and MA orders, each at most 50; a search takes MA orders up to 12.
        ``"auto"`` chooses, by their evidence, orders up to (5, 3) and the lags of
        the regressors that matter.
    ma_candidates : array-like of shape (n_components, q), optional
        The MA coefficients of each component, in statsmodels' signs and without the
        leading 1. Roots may lie on or inside the unit circle. Shorter rows are padded
        with zeros.
    input_lags : int or sequence of int, default=0
        The lags at which each column of ``X`` enters; an integer means all from 0 up
        to it.
    trend : {"c", "n"}, default="c"
        Whether the ARX part has a constant.
    forgetting : float, default=1.0
        At 1, one candidate is taken to be right on all rows. Below 1, the weights
        follow a noise colour that changes, also through `update`. The ARX part never
        forgets, but drops a bad stretch once calm rows have shown it to be one.
    ma_start : array-like of shape (q,), optional
        Where the search starts. By default it comes from the data.
    ranking : {"evidence", "mixture"}, default="evidence"
        ``"evidence"`` rates a candidate by its own marginal likelihood. ``"mixture"``
        is the paper's method: a component is drawn anew at each row, and is rated by
        its log-likelihood within one pass of the whole mixture.
    max_iter : int, default=1000
        The most iterations of a search.
    tol : float, default=1e-4
        A search stops once the simplex is this small, or once the log-likelihood
        changes this little between iterations and between vertices.
    verbose : bool, default=False
        Whether `fit` shows how many rows it has passed over. Needs the ``progress``
        extra.

    Attributes
    ----------
    order_ : (int, int)
        The orders in use. A search lowers them if the series is too short.
    order_probabilities_ : Series
        The probability of each order, with ``order="auto"``.
    ar_coef_ : ndarray of shape (p,)
        The posterior mean of the AR coefficients.
    ma_coef_ : ndarray of shape (q,)
        The MA part of the heaviest component, in its invertible form.
    sigma2_ : float
        The noise variance that goes with ``ma_coef_``.
    params_ : Series
        All of these, and the input terms. ``const`` is the intercept of the equation
        above, not the mean of the series.
    weights_ : ndarray of shape (n_components,)
        The weights of the components.
    ma_candidates_ : ndarray of shape (n_components, q)
        Their MA parts: those given, or the last simplex of the search.
    search_history_ : DataFrame
        The steps of the search.

    Notes
    -----
    Any chunking of a stream gives the same state. `partial_fit` on an unfitted
    estimator without candidates keeps the first rows, and searches them after 8, 16,
    ..., 4096 observations; from then on the MA part is fixed.

    References
    ----------
    L. He and M. Kárný, "Estimation and prediction with ARMMAX model: a mixture of
    ARMAX models with common ARX part", 2003.

    Examples
    --------
    >>> from sklarma import ARMMAX
    >>> from sklarma.datasets import make_armmax
    >>> y = make_armmax(1000, ar=[0.5], ma=[0.7], random_state=0)
    >>> model = ARMMAX(ma_candidates=[[-0.7], [0.0], [0.7]]).fit(y[:900])
    >>> model.partial_fit(y[900:]).ma_coef_
    array([0.7])
    """

    def __init__(
        self,
        *,
        order: tuple[int, int] | str = _DEFAULT_ORDER,
        ma_candidates: Any = None,
        input_lags: Any = 0,
        trend: str = "c",
        forgetting: float = 1.0,
        ma_start: Any = None,
        ranking: str = "evidence",
        max_iter: int = 1000,
        tol: float = 1e-4,
        verbose: bool = False,
    ) -> None:
        self.order = order
        self.ma_candidates = ma_candidates
        self.input_lags = input_lags
        self.trend = trend
        self.forgetting = forgetting
        self.ma_start = ma_start
        self.ranking = ranking
        self.max_iter = max_iter
        self.tol = tol
        self.verbose = verbose

    def _check_params(self) -> None:
        check_flag("verbose", self.verbose)
        Settings.of(self.__dict__)

    def _settings(self, data: Data) -> Settings:
        settings = Settings.of(self.__dict__)
        settings.check_inputs(data.X.shape[1])
        return settings

    def _fit(self, data: Data) -> Fit:
        settings = self._settings(data)
        if data.X.shape[1] and np.isnan(data.y[settings.lags[-1] :]).all():
            raise ValueError(
                f"input_lags={self.input_lags!r} leaves no observation among the "
                f"{len(data.y)} rows to learn from: lower input_lags."
            )
        total = None if settings.candidates is None else len(data.y)
        with progress(self.verbose, total, "row") as count:
            learned = fit_all(settings, data.y, data.X, count)
        fit = describe(learned, settings, data.x_names)
        if settings.order not in (None, _DEFAULT_ORDER, fit.order):
            warn(
                f"order={settings.order} is too high for {data.n_observed} "
                f"observations; using {fit.order}."
            )
        return fit

    def _start(self, data: Data) -> Fit:
        settings = self._settings(data)
        return describe(start_stream(settings, data.y, data.X), settings, data.x_names)

    def _learn(self, fit: Fit, data: Data) -> Fit:
        assert isinstance(fit.predictor, MixturePredictor)
        settings, choice = fit.extra["settings"], fit.extra["choice"]
        learned = continue_stream(settings, fit.predictor, choice, data.y, data.X)
        return describe(learned, settings, data.x_names)

    def _to_statsmodels(self, y: Any, X: Array) -> Any:
        raise NotImplementedError(
            "ARMMAX is a mixture and does not keep a stream's rows, so statsmodels has "
            "no counterpart of it."
        )

    @property
    def _mixture(self) -> MixturePredictor:
        predictor = self._result.predictor
        assert isinstance(predictor, MixturePredictor)
        return predictor

    @property
    def weights_(self) -> Array:
        """The weights of the components, which sum to 1."""
        return self._mixture.state.weights

    @property
    def ma_candidates_(self) -> Array:
        """The MA coefficients of the components, one row each."""
        return self._mixture.model.candidates.copy()

    @property
    def search_history_(self) -> pd.DataFrame:
        """The steps of the latest search; empty if there was none.

        Each row has the ``move`` (start, reflect, expand or contract), the ``score``
        of the best vertex, the ``total`` log-likelihood of the simplex, its relative
        ``size``, and the best vertex.
        """
        choice = self._result.extra["choice"]
        names = ["score", "total", "size", *lag_names("ma", len(self._result.ma))]
        history = pd.DataFrame(choice.path, columns=names, copy=True)
        history.insert(0, "move", list(choice.moves))
        return history.rename_axis("step")
