"""Fit log returns of physical series, as Stojanović et al. do, and compare with ARMA.

The series ship with statsmodels. Every model has order (1, 1) and a mean, is fitted
to the first three quarters, and predicts the rest one step at a time. AIC and BIC are
of the likelihood given the first value.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from statsmodels.datasets import co2, elnino, nile, sunspots
from statsmodels.tsa.arima.model import ARIMA

from sklarma import NoiseIndicatorARMA

MODELS = {
    "NIN-ARMA, likelihood": {"indicator": True},
    "NIN-ARMA, ecf": {"indicator": True, "method": "ecf"},
    "default": {},
}


def log_returns() -> dict[str, np.ndarray]:
    levels = {
        "Nile flow, yearly": nile.load().data["volume"],
        # The years after the last one without a spot, which has no logarithm.
        "Sunspots, yearly": sunspots.load().data.query("YEAR > 1810")["SUNACTIVITY"],
        "Sea temperature, monthly": elnino.load().data.drop(columns="YEAR"),
        "Carbon dioxide, weekly": co2.load().data["co2"],
    }
    return {name: np.diff(np.log(np.ravel(y))) for name, y in levels.items()}


def arma(y: np.ndarray, split: int) -> tuple[dict[str, float], np.ndarray, np.ndarray]:
    """Return figures of the fit, and the one-step errors and log densities after it."""
    # statsmodels' search stops early on values as small as these.
    scale = np.nanstd(y[:split])
    fitted = ARIMA(y[:split] / scale, order=(1, 0, 1)).fit()
    whole = fitted.apply(y / scale)
    scores = np.where(np.isnan(y), np.nan, whole.llf_obs - np.log(scale))
    llf, n = np.nansum(scores[1:split]), np.isfinite(scores[1:split]).sum()
    row = {"a": fitted.arparams[0], "b": fitted.maparams[0], "m_c": 1.0}
    row |= {"AIC": 8 - 2 * llf, "BIC": 4 * np.log(n) - 2 * llf}
    return row, scale * whole.resid[split:], scores[split:]


def gated(
    y: np.ndarray, split: int, **arguments: object
) -> tuple[dict[str, float], np.ndarray, np.ndarray]:
    model = NoiseIndicatorARMA(random_state=0).set_params(**arguments).fit(y[:split])
    row = {"a": model.ar_coef_[0], "b": model.ma_coef_[0], "m_c": model.indicator_rate_}
    row |= {"AIC": model.aic_, "BIC": model.bic_}
    row["P(threshold)"] = model.indicator_probability_
    test = y[split:]
    return row, test - model.predict_one_step(test), model.score_samples(test)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the two short series")
    series = list(log_returns().items())[: 2 if parser.parse_args().quick else None]
    figure, axes = plt.subplots(
        len(series), 2, figsize=(11, 2.3 * len(series)), layout="constrained"
    )
    for (left, right), (name, y) in zip(axes, series, strict=True):
        split = 3 * len(y) // 4
        results = {"ARMA": arma(y, split)}
        results |= {label: gated(y, split, **how) for label, how in MODELS.items()}
        left.plot(y, color="0.3", linewidth=0.6)
        left.axvspan(split, len(y), color="0.9")
        left.set(title=f"{name} (test rows shaded)", ylabel="log return")
        right.set(title="Log score above ARMA, cumulated", xlabel="test row")
        right.axhline(0, color="0.3", linewidth=0.6)
        rows = {}
        for label, (row, errors, scores) in results.items():
            rmse = np.sqrt(np.nanmean(errors**2))
            rows[label] = row | {"test RMSE": rmse, "log score": np.nanmean(scores)}
            if label != "ARMA":
                right.plot(np.nancumsum(scores - results["ARMA"][2]), label=label)
        print(f"\n{name}: {split} rows to fit, {len(y) - split} to test")
        print(pd.DataFrame(rows).T.to_string(float_format="{:.6g}".format), flush=True)
    axes[0, 1].legend()
    figure.savefig("noise_indicator_arma_returns.png", dpi=90)


if __name__ == "__main__":
    main()
