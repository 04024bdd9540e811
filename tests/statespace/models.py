"""Random seasonal models and their statsmodels counterparts."""

import numpy as np
from statsmodels.tsa.statespace.sarimax import SARIMAX

from sklarma._data.grid import Data
from sklarma._numerics.polynomials import pacf_to_ar
from sklarma._statespace.sarima import Sarima
from sklarma._statespace.seasons import Seasons
from sklarma.datasets import make_arima


def random_case(seed, gaps, n=90):
    """Return a model, some with a root near the unit circle, and data from it."""
    rng = np.random.default_rng(seed)
    period = int(rng.choice([1, 4, 7]))
    orders = [*rng.integers(0, 4, 2), *(rng.integers(0, 3, 2) * (period > 1))]
    pacfs = [rng.uniform(-0.8, 0.8, order) for order in orders]
    if len(edge := pacfs[rng.integers(4)]):
        edge[0] = rng.choice([-0.999, 0.999])
    ar, ma, sar, sma = (
        s * pacf_to_ar(r) for s, r in zip([1, -1] * 2, pacfs, strict=True)
    )
    d, D = int(rng.integers(3)), int(period > 1 and rng.integers(2))
    const = float(rng.normal()) if d + D < 2 and rng.integers(3) else None
    beta, sigma2 = rng.normal(size=rng.integers(3)), rng.uniform(0.5, 2)
    X = rng.normal(size=(n, len(beta)))
    y = X @ beta + make_arima(
        n,
        ar=ar,
        ma=ma,
        seasonal_ar=sar,
        seasonal_ma=sma,
        d=d,
        D=D,
        period=period,
        const=const or 0,
        sigma2=sigma2,
        random_state=rng,
    )
    if gaps:
        y[rng.random(n) < 0.12] = np.nan
    model = Sarima(sigma2, ar, ma, sar, sma, d, D, Seasons(period), const, beta)
    return model, Data(y, X, tuple(f"x{j + 1}" for j in range(len(beta))))


def trend_column(model, n):
    slope = np.arange(n) / model.seasons.period**model.seasonal_d
    return slope if model.d + model.seasonal_d else np.ones(n)


def reference(model, y, X):
    """Filter with statsmodels' exact diffuse SARIMAX."""
    if model.const is not None:
        X = np.column_stack([trend_column(model, len(y)), X])
    sarimax = SARIMAX(
        y,
        X if X.shape[1] else None,
        model.order,
        model.seasonal_order,
        use_exact_diffuse=True,
        tolerance=0,
    )
    return sarimax.filter(model.values)
