"""Read the constant and the regressors' coefficients from the labelled parameters."""

import re

import numpy as np

from sklarma._utils.types import Array

from .state import State


def lag_coefficients(state: State) -> Array:
    """Return the linear effects of the regressors, ``(lags, series, columns)``."""
    layout, params = state.layout, state.fit.params
    x_names = layout.x_names
    found: dict[tuple[int, int, int], float] = {}
    pairs = list(zip(params.names, params.values, strict=True))
    for j, name in enumerate(x_names):
        # If two parameters share a label, only the constant comes before X.
        ranked = pairs if name == "const" else pairs[::-1]
        if layout.n_series > 1:
            for i, series in enumerate(layout.y_names):
                own = f"beta.{name}.{series}", f"{name}.{series}"
                for label, value in ranked:
                    if label in own:
                        found[0, i, j] = value
            continue
        lagged = re.compile(re.escape(name) + r"(?:\.L(\d+))?")
        for label, value in ranked:
            match = lagged.fullmatch(label)
            if match and (label == name or label not in x_names):
                found[int(match[1] or 0), 0, j] = value
    n_lags = 1 + max((lag for lag, _, _ in found), default=0)
    coef = np.zeros((n_lags, layout.n_series, len(layout.kept)))
    for place, value in found.items():
        coef[place] = value
    return coef


def intercepts(state: State) -> Array:
    """Return the constant of each series, which is 0 where the model has none."""
    params, series = state.fit.params, state.layout.y_names
    values = dict(zip(params.names[::-1], params.values[::-1], strict=True))
    if len(series) == 1:
        return np.array([values.get("const", 0.0)])
    return np.array(
        [values.get(f"intercept.{y}", values.get(f"const.{y}", 0.0)) for y in series]
    )


def linear_effect(state: State, change: Array) -> Array:
    """Return what a change of the regressors in consecutive rows adds to each."""
    effect = np.zeros((len(change), state.layout.n_series))
    for lag, coef in enumerate(lag_coefficients(state)[: len(change)]):
        effect[lag:] += change[: len(change) - lag] @ coef.T
    return effect
