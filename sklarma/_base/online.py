"""The protocol of estimators that go on learning."""

from typing import Any, Self

from sklarma._data.grid import Data, first_grid
from sklarma._data.inputs import read_rows

from .fit import Fit
from .forecaster import Forecaster


class OnlineForecaster(Forecaster):
    """A forecaster with ``partial_fit``; a method adds `_learn` to `_fit`.

    Its algorithm sees every series, also one without noise, and must stay finite on
    it. The base class then continues an exact pattern in its place.
    """

    _online = True

    def _start(self, data: Data) -> Fit:
        """Learn from the first chunk of a stream, which may be one row, or all NaN.

        No regressor has been dropped: a first chunk cannot tell which are redundant.
        """
        return self._fit(data)

    def _learn(self, fit: Fit, data: Data) -> Fit:
        """Go on from ``fit`` with the rows that follow, leaving ``fit`` unchanged.

        ``fit.predictor`` has also seen the rows of any ``update``. The ``fitted``
        of the result covers the rows of ``data`` only.
        """
        raise NotImplementedError

    def partial_fit(self, X: Any = None, y: Any = None) -> Self:
        """Go on learning from new observations.

        Any chunking of a stream gives the same result. Memory stays flat, since only
        the latest call's rows are kept for ``fittedvalues_`` and ``resid_``.

        Parameters
        ----------
        X, y : array-like
            As for `fit`, continuing the data seen so far. Skipped dates are missing.

        Returns
        -------
        self
        """
        several = self._multivariate
        if not self.__sklearn_is_fitted__():
            self._check_params()
            rows = read_rows(X, y)
            grid = first_grid(rows, self._name, multivariate=several, whole=False)
            return self._begin(grid, self._start(grid.data(several)), None)
        state = self._state
        assert state.monitor is not None
        rows = read_rows(X, y, state.times.known)
        grid = state.next_grid(rows, self._name, forget=True)
        fit = self._learn(state.fit, grid.data(several, seasons=False))
        monitor = state.monitor.extended(grid.y, grid.X)
        return self._keep(grid, fit, monitor, earlier=state.fit.n_given)
