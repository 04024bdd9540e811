"""The result of ``get_forecast``."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sklarma._utils.checks import check_real, is_int
from sklarma._utils.types import Array

from .labels import Labels
from .predictor import Distribution, point_of


class Forecast:
    """A forecast with its uncertainty, labelled as in statsmodels.

    Estimators return it from ``get_forecast``; it is not meant to be built directly.
    Values are pandas objects if the model was fitted on them, frames of polars or Arrow
    if it was fitted on one with a column of dates, and otherwise arrays.
    """

    def __init__(
        self, distribution: Distribution, labels: Labels, index: pd.Index
    ) -> None:
        self._distribution = distribution
        self._labels = labels
        self._index = index

    def __repr__(self) -> str:
        return f"Forecast of {len(self._index)} steps from {self._index[0]}"

    def _repr_html_(self) -> str:
        names = self._labels.names
        tables = [self._table(0.05, j).set_axis(self._index) for j in range(len(names))]
        table = pd.concat(tables, axis=1, keys=names, names=[None, None])
        # A notebook would otherwise typeset whatever lies between two dollar signs.
        return table.to_html(max_rows=60, classes="tex2jax_ignore mathjax_ignore")

    @property
    def row_labels(self) -> pd.Index:
        """The times that are forecast."""
        return self._index

    @property
    def predicted_mean(self) -> Any:
        """The mean: best under squared error, and what adds up to totals."""
        return self._point_forecast("mean")

    @property
    def predicted_median(self) -> Any:
        """The median: best under absolute error."""
        return self._point_forecast("median")

    @property
    def se_mean(self) -> Any:
        """The standard deviation of the value at each step."""
        return self._label(self._distribution.std, "mean_se")

    @property
    def var_pred_mean(self) -> Any:
        """The variance; for several series the covariances, ``(steps, m, m)``."""
        if self._labels.flat:
            return self._label(self._distribution.std**2, "var_pred_mean")
        return np.array(self._distribution.cov)  # type: ignore[attr-defined]

    def quantile(self, q: float | Sequence[float] | Array) -> Any:
        """Return quantiles of the value at each step.

        Parameters
        ----------
        q : float or sequence of float
            The probability of a lower value, between 0 and 1.

        Returns
        -------
        Series, DataFrame or ndarray
            For one number, shaped like ``predicted_mean``. A sequence adds a last
            axis: a column for each level, or for each series and level.
        """
        several = np.ndim(q) == 1 and np.size(q) > 0
        given: Any = q if several else [q]
        levels = np.array([check_real("q", level, 0, 1) for level in given])
        found = self._distribution.quantiles(levels)
        if not several:
            return self._label(found[0], q)
        found = found.reshape(len(levels), len(self._index), -1).transpose(1, 2, 0)
        labels = self._labels
        if not labels.pandas:
            return found[:, 0] if labels.flat else found
        both = pd.MultiIndex.from_product([labels.names, levels])
        columns = pd.Index(levels) if labels.flat else both
        table = pd.DataFrame(found.reshape(len(found), -1), self._index, columns)
        return labels.native(table)

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Return equal-tailed prediction intervals.

        Parameters
        ----------
        alpha : float, default=0.05
            The probability outside the interval.

        Returns
        -------
        DataFrame or ndarray of shape (steps, 2 * n_series)
            The lower bounds of all series, then the upper bounds.
        """
        bounds = np.hstack(list(self._bounds(alpha)))
        if not self._labels.pandas:
            return bounds
        names = self._labels.names
        columns = [f"{side} {name}" for side in ("lower", "upper") for name in names]
        return self._labels.native(pd.DataFrame(bounds, self._index, columns))

    def summary_frame(self, alpha: float = 0.05, endog: Any = 0) -> Any:
        """Return the forecast of one series with its standard deviation and interval.

        Parameters
        ----------
        alpha : float, default=0.05
            The probability outside the interval.
        endog : int or str, default=0
            The position or name of the series, if there are several.

        Returns
        -------
        DataFrame
            Columns ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``.
        """
        names = self._labels.names
        if isinstance(endog, str) and endog in names:
            endog = names.index(endog)
        if not (is_int(endog) and -len(names) <= endog < len(names)):
            raise ValueError(
                f"endog must be one of {list(names)} or its position, got {endog!r}."
            )
        return self._labels.native(self._table(alpha, endog))

    def _table(self, alpha: float, endog: int) -> pd.DataFrame:
        names = self._labels.names
        parts = (self._distribution.mean, self._distribution.std, *self._bounds(alpha))
        steps = len(self._index)
        values = np.column_stack([part.reshape(steps, -1)[:, endog] for part in parts])
        columns = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        index = self._index if self._labels.pandas else None
        return pd.DataFrame(values, index, pd.Index(columns, name=names[endog]))

    def _in_pandas(self) -> "Forecast":
        """Return the same forecast, without another library's frames."""
        labels = self._labels._replace(frame=None)
        return Forecast(self._distribution, labels, self._index)

    def _point_forecast(self, point: str) -> Any:
        return self._label(point_of(self._distribution, point), f"predicted_{point}")

    def _bounds(self, alpha: float) -> Array:
        tail = check_real("alpha", alpha, 1e-12, 1) / 2
        bounds = self._distribution.quantiles(np.array([tail, 1 - tail]))
        return bounds.reshape(2, len(self._index), -1)

    def _label(self, values: Array, name: Any) -> Any:
        return self._labels.label(values, self._index, name)
