"""Open the models of stored format 1, whose pickles name private modules and classes.

Those modules are gone. Stand-ins for them catch what was stored, and `migrate` turns
that into the plain data of format 2.
"""

import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any, ClassVar, Self

import numpy as np

from sklarma._forecast.forecast import Forecast
from sklarma._forecast.labels import Labels

from .plain import KEY, from_plain, map_items, to_plain


class _StandIn:
    """Takes the place of a dataclass or a named tuple while a pickle is read."""

    _name: ClassVar[str]
    _positions: ClassVar[list[str]]
    _renamed: ClassVar[dict[str, str]]

    def __new__(cls, *values: Any) -> Self:
        self = super().__new__(cls)
        vars(self).update(zip(cls._positions, values, strict=True))
        return self


class _OldForecast:
    """Becomes a `Forecast`, which format 1 stored without a format number."""

    def __setstate__(self: Any, old: dict[str, Any]) -> None:
        layout = from_plain(migrate(old["_layout"]))
        labels = Labels(layout.y_names, layout.y_columns, layout.flat, layout.pandas)
        state = {"_distribution": old["_distribution"], "_labels": to_plain(labels)}
        self.__class__ = Forecast
        self.__setstate__(
            {"_format_version": 1, "_index": old["_index"], "_state_": state}
        )


def _old(name: str, positions: str = "", /, **renamed: str) -> type:
    """Stand in for what format 2 calls ``name``.

    A named tuple gives format 2's fields by position, and a dataclass those renamed.
    A field renamed to ``""`` was a cache, and is dropped.
    """
    body = {"_name": name, "_positions": positions.split(), "_renamed": renamed}
    return type(name, (_StandIn,), body)


_RECORDS = {
    "_armmax.learning.Choice": _old(
        "armmax.Choice",
        "invertible_ma variance_ratios search_root moves path rule orders",
    ),
    "_armmax.mixture.Model": _old(
        "armmax.Model", "candidates p centred forgetting warm_up n_searched"
    ),
    "_armmax.mixture.State": _old(
        "armmax.State",
        "scalars coef counts scores moments data posterior bands memory memory_cov",
    ),
    "_armmax.predictor.MixturePredictor": _old("armmax.Predictor"),
    "_armmax.predictor.Window": _old("armmax.Window", "y X observed due"),
    "_armmax.settings.Settings": _old(
        "armmax.Settings",
        "order candidates lags centred forgetting start ranking max_iter tol",
    ),
    "_armmax.terms.Terms": _old("armmax.Terms", "columns lags centred origin recent"),
    "_core.clock.Clock": _old("TimeIndex"),
    "_core.distributions.Mixture": _old("Mixture", mean="", std=""),
    "_core.layout.Layout": _old("Layout"),
    "_core.overlay.Overlay": _old("exact.Predictor"),
    "_core.overlay.Watch": _old("exact.Monitor"),
    "_core.overlay._Patched": _old("exact.Forecast"),
    "_core.patterns.Pattern": _old(
        "exact.Pattern", ahead="cycle", rise="drift", waves="sinusoids"
    ),
    "_core.records.Estimates": _old("Estimates"),
    "_core.records.Fit": _old("Fit"),
    "_core.records.OrderTable": _old("OrderTable"),
    "_core.scaling.Scaling": _old("Scaling"),
    "_core.state.History": _old("History"),
    "_core.state.Span": _old("Span", "y X fitted std"),
    "_core.state.State": _old("State", clock="times", watch="monitor"),
    "_core.stored.Plain": _old("pandas", "kind parts"),
    "_core.waves.Waves": _old("exact.Sinusoids", rates="frequencies"),
    "_criterion.selection.Ranking": _old("criterion.Ranking"),
    "_criterion.selection.Score": _old(
        "criterion.Score", "llf n_params converged failure"
    ),
    "_criterion.varma_model.Varma": _old("criterion.Varma"),
    "_criterion.varma_model.VarmaPredictor": _old("criterion.VarmaPredictor"),
    "_indicator.predictor.IndicatorPredictor": _old("indicator.Predictor"),
    "_indicator.predictor.SimulatedForecast": _old("indicator.Forecast", _moments=""),
    "_indicator.problem.Units": _old("indicator.Units"),
    "_linear.boxcox.Scale": _old("sarima.Scale", spread="std"),
    "_linear.boxcox.ScaleMixture": _old("sarima.Forecast", mean="", std=""),
    "_linear.model.Sarima": _old("sarima.Model"),
    "_linear.predictor.Bank": _old("sarima.Bank"),
    "_linear.predictor.LinearPredictor": _old("sarima.Predictor"),
    "_linear.seasons.Seasons": _old("sarima.Seasons"),
    "_ma.predictor.ExponentialPredictor": _old("ma.Predictor", rows="n_filtered"),
    "_ma.predictor.ShockLaw": _old("ma.ShockLaw", located="constant"),
    "_ma.predictor.SkewedForecast": _old("ma.Forecast", _moments=""),
    "_polynomial.predictor.PolynomialPredictor": _old("polynomial.Predictor"),
    "_polynomial.predictor.Side": _old(
        "polynomial.Side", "degree n_vars linear held coef limits basis box"
    ),
    "_polynomial.problem.Coordinates": _old("polynomial.Coordinates"),
    "_varma.predictor.BankPredictor": _old("varma.Predictor"),
    "_varma.report._Parameters": _old("varma.Parameters"),
    "_varma.state.BankState": _old(
        "varma.State",
        "orders log_prior least_rows lag_precision persistence centre weighted "
        "forgetting correlation n_rows columns x_variance counts shock_squares "
        "evidence factor ridge max_ridge scale cross squares lags lag_cov uncertain",
    ),
}

# Where each public name was defined.
_PUBLIC = (
    "_arima.estimator.BayesianARIMA",
    "_armmax.estimator.ARMMAX",
    "_core.inputs.timeline",
    "_criterion.arima.CriterionARIMA",
    "_criterion.varma.CriterionVARMA",
    "_indicator.estimator.NoiseIndicatorARMA",
    "_ma.estimator.BayesianMA",
    "_polynomial.estimator.PolynomialARMA",
    "_posterior.to_arviz",
    "_varma.estimator.MultiModelVARMA",
)


def install(public: Mapping[str, Any]) -> None:
    """Let ``pickle`` find the old names; it imports ``sklarma`` before it looks."""
    found = {path: public[path.rpartition(".")[2]] for path in _PUBLIC}
    found["_core.stored.check_version"] = int
    found["_core.forecast.Forecast"] = _OldForecast
    found["_core.records.Filtered"] = _old("a cache", "mean std log_density predictor")
    for path, value in (found | _RECORDS).items():
        *modules, name = path.split(".")
        for depth in range(len(modules)):
            full = ".".join(["sklarma", *modules[: depth + 1]])
            holder = sys.modules.setdefault(full, ModuleType(full))
            holder.__path__ = []
        setattr(holder, name, value)


def _weighted(parts: tuple[Any, ...]) -> tuple[dict[str, Any], ...]:
    """Give the laws of a forecast, ``(scale, means, stds)``, their equal weights."""
    weight = 1 / sum(len(means) for _, means, _ in parts)
    return tuple(
        {KEY: "sarima.Part", "scale": scale, "means": means, "stds": stds}
        | {"weights": np.full(means.shape, weight)}
        for scale, means, stds in parts
    )


def migrate(value: Any) -> Any:
    """Replace the stand-ins within ``value`` by the plain data of format 2."""
    if isinstance(value, _StandIn):
        held = {value._renamed.get(k, k): v for k, v in vars(value).items()}
        held.pop("", None)
        if value._name == "sarima.Forecast":
            held["parts"] = _weighted(held["parts"])
        value = {KEY: value._name} | held
    return map_items(migrate, value)
