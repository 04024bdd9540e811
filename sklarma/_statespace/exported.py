"""statsmodels' ARIMA with our constant and our terms. This imports statsmodels."""

from typing import Any

import numpy as np
from statsmodels.tsa.arima.model import ARIMA as Plain

from .seasons import Seasons


class ARIMA(Plain):
    """An ARIMA whose drift is ``const``: the mean of the series after differencing.

    If it has ``seasons``, their terms are its last regressors, and it continues them
    by itself from the row ``first``.
    """

    seasons: Seasons | None = None
    first = 0

    @property
    def _drifts(self) -> bool:
        return bool(self.trend == "t")

    def _times_span(self, params: Any, power: int) -> Any:
        """Convert the slope to the mean difference, or with power -1 back again."""
        if not (self._drifts and self.k_seasonal_diff):
            return params
        factors = np.ones(len(params))
        factors[0] = float(self.seasonal_periods) ** power
        return params * factors

    @property
    def param_names(self) -> list[str]:
        """The labels of the parameters."""
        names = list(super().param_names)
        return ["const", *names[1:]] if self._drifts else names

    @property
    def start_params(self) -> Any:
        """Where a fit starts."""
        return self._times_span(super().start_params, 1)

    def update(
        self,
        params: Any,
        transformed: bool = True,
        includes_fixed: bool = False,
        complex_step: bool = False,
    ) -> Any:
        """Set the parameters."""
        params = self.handle_params(params, transformed, includes_fixed)
        super().update(self._times_span(params, -1), True, True, complex_step)
        return params

    def _validate_out_of_sample_exog(self, exog: Any, out_of_sample: int) -> Any:
        full = out_of_sample * self.k_exog
        if self.seasons and (0 if exog is None else np.size(exog)) < full:
            terms = self.seasons.terms(self.first + self.nobs, out_of_sample)
            if exog is not None:
                exog = np.hstack([np.reshape(exog, (out_of_sample, -1)), terms])
            elif terms.size == full:
                exog = terms
        return super()._validate_out_of_sample_exog(exog, out_of_sample)
