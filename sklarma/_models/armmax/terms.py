"""The input terms of the ARX part: a constant, and lags of the regressors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sklarma._utils.records import stored_as
from sklarma._utils.types import Array


@stored_as("armmax.Terms")
class InputTerms(NamedTuple):
    """Which lags of which regressors enter, and the latest rows that they need.

    ``origin``, the stream's first row if ``centred``, is subtracted to keep the digits
    of a regressor with a large level.
    """

    columns: Array
    lags: Array
    centred: bool
    origin: Array
    recent: Array

    @classmethod
    def start(cls, first: Array, lags: tuple[int, ...], centred: bool) -> InputTerms:
        """Use every lag of every regressor; earlier rows are taken as the ``first``."""
        k = len(first)
        origin = first * centred
        recent = np.tile(first - origin, (max(lags) if k else 0, 1))
        columns = np.repeat(np.arange(k), len(lags))
        return cls(columns, np.tile(lags, k), centred, origin, recent)

    @property
    def width(self) -> int:
        """The number of terms, with the constant."""
        return self.centred + len(self.lags)

    @property
    def warm_up(self) -> int:
        """The number of first rows whose lagged regressors are unknown."""
        return int(self.lags.max(initial=0))

    def only(self, kept: Array) -> InputTerms:
        """Keep the terms that a mask over them, with the constant, marks."""
        kept = kept[int(self.centred) :]
        return self._replace(columns=self.columns[kept], lags=self.lags[kept])

    def names(self, x_names: tuple[str, ...]) -> list[str]:
        """Return labels such as ``const``, ``price`` and ``price.L1``."""
        pairs = zip(self.columns.tolist(), self.lags.tolist(), strict=True)
        lagged = [x_names[j] + (f".L{lag}" if lag else "") for j, lag in pairs]
        return ["const"] * self.centred + lagged

    def design(self, X: Array) -> tuple[Array, InputTerms]:
        """Return the terms of the next rows, and what follows those rows."""
        n, held = len(X), len(self.recent)
        inputs = np.ones((n, self.width))
        if not len(self.lags):
            return inputs, self
        rows = np.concatenate([self.recent, X - self.origin])
        times = np.arange(held, held + n)[:, None] - self.lags
        inputs[:, int(self.centred) :] = rows[times, self.columns]
        return inputs, self._replace(recent=rows[n:].copy())
