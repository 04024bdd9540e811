"""From data to a fit with normal noise: the ARIMA sampler, kept to moving averages."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sklarma._base.fit import Fit, OrderTable
from sklarma._data.grid import Data
from sklarma._mcmc.chains import RunLength
from sklarma._mcmc.trace import mixing
from sklarma._sarima.fitting import fit_posterior
from sklarma._sarima.prior import Prior
from sklarma._sarima.target import Space

from .diagnostics import order_shortfall


def fit_normal(
    data: Data, max_q: int, located: bool, run: RunLength, rng: np.random.Generator
) -> Fit:
    """Sample orders and parameters; ``extra`` has the likeliest ``model``."""
    space = Space(limits=(0, max_q, 0, 0), trend="c" if located else "n")
    fit = fit_posterior(data, space, Prior(), run, rng)
    shortfall = order_shortfall(fit.draws["q"], run.target_ess)
    if shortfall > 1 and not fit.problem:
        ess = mixing(fit.draws["q"].astype(float))[1]
        longer = replace(run, target_ess=shortfall * max(ess, run.target_ess))
        second = fit_posterior(data, space, Prior(), longer, rng)
        fit = fit if second.problem else second
    assert fit.orders is not None
    return replace(
        fit,
        order=fit.order[2:],
        orders=OrderTable(fit.orders.orders[:, 2:], fit.orders.probabilities),
        notes={"Noise": "normal", **fit.notes},
        draws={k: v for k, v in fit.draws.items() if k not in ("p", "d")},
        extra={"model": fit.extra["model"]},
    )
