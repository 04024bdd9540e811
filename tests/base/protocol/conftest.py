import copy
import warnings
from functools import cache
from types import SimpleNamespace

import pytest

from .estimators import quick, sales


@cache
def _case(name):
    X, y = sales(160)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = quick(name).fit(X[:120], y[:120])
    return SimpleNamespace(
        model=model, X=X[:120], y=y[:120], X_next=X[120:], y_next=y[120:]
    )


@pytest.fixture
def case(name):
    """A model fitted on ten years of months with regressors, and 40 months more."""
    return copy.deepcopy(_case(name))
