"""The lines of ``summary()`` that say what each "auto" chose."""

from typing import Any

import numpy as np

from sklarma._base.fit import Fit
from sklarma._sarima.target import Space
from sklarma._statespace.predictor import LinearPredictor
from sklarma._statespace.sarima import Sarima


def _scale(model: Sarima) -> str:
    origin, ceiling = model.ends
    if model.power == 1:
        return "y as given"
    if ceiling < np.inf:
        return f"logit between {origin:g} and {ceiling:g}"
    shifted = f"(y {'+' if origin < 0 else '-'} {abs(origin):g})" if origin else ""
    if model.power == 0:
        return f"log{shifted or ' y'}"
    return f"Box-Cox{shifted and ' of ' + shifted}, power {model.power:g}"


def describe(fit: Fit, space: Space) -> dict[str, Any]:
    """Return a line for the scale, and for each departure from the textbook model."""
    model, predictor = fit.extra["model"], fit.predictor
    assert isinstance(predictor, LinearPredictor)
    support, lines = predictor.support, {"Scale of the coefficients": _scale(model)}
    if np.isfinite([support.low, support.high]).any():
        lines["Bounds"] = f"{support.low:g} to {support.high:g}"
    kinds = ["intermittent"] * bool(predictor.intermittent) + ["counts"] * support.whole
    if kinds:
        lines["Values"] = " ".join(kinds)
    if model.launch:
        lines["Rows before the launch"] = str(model.launch)
    if space.forgetting != 1:
        lines["Forgetting"] = f"{fit.extra['forgetting']:.4g}"
    if space.moving:
        lines["Noise now, over its usual level"] = f"{fit.extra['noise']:.2f}"
    if space.local:
        lines["Weight of local trend models"] = f"{fit.extra['local']:.2f}"
    if fit.extra["line"]:
        lines["Of which on a straight line"] = f"{fit.extra['line']:.2f}"
    return lines
