"""Forecast several hourly series a day ahead, from one origin after another.

The data are a CSV file with times in its first column, such as ETTh1 of Zhou et al.,
"Informer". Without a file, a simulated panel with a drifting daily shape stands in.
Origins lie in the second half of the rows, and each fit has all rows before.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from statsmodels.tsa.api import VAR

from sklarma import MultiModelVARMA, Stationarized
from sklarma.datasets import make_varma

DAY, VAR_LAGS = 24, 26


def simulated(days: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    drift = 0.3 * rng.normal(size=(days, DAY, 3)).cumsum(axis=0)
    shapes = (drift + 4 * rng.normal(size=(DAY, 3))).reshape(-1, 3)
    noise = make_varma(len(shapes), ar=0.2 + 0.3 * np.eye(3), random_state=rng)
    times = pd.date_range("2020-01-01", periods=len(shapes), freq="h")
    return pd.DataFrame(shapes + noise, times)


def forecasts(y: pd.DataFrame) -> dict[str, tuple]:
    """Return each method's means with their lower and upper bounds."""
    values = y.to_numpy()
    margin = 1.96 * np.std(values[DAY:] - values[:-DAY], axis=0)
    var = VAR(values).fit(VAR_LAGS)
    found = {
        "Seasonal naive": (
            values[-DAY:],
            values[-DAY:] - margin,
            values[-DAY:] + margin,
        ),
        f"VAR({VAR_LAGS})": var.forecast_interval(values[-VAR_LAGS:], DAY),
    }
    for model in (MultiModelVARMA(), Stationarized(MultiModelVARMA())):
        forecast = model.fit(y=y).get_forecast(DAY)
        bounds = np.hsplit(forecast.conf_int().to_numpy(), 2)
        found[type(model).__name__] = (forecast.predicted_mean.to_numpy(), *bounds)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?")
    parser.add_argument("--origins", type=int, default=40)
    parser.add_argument("--quick", action="store_true")
    args = parser.parse_args()
    if args.file:
        y = pd.read_csv(args.file, index_col=0, parse_dates=True)
    else:
        y = simulated(30 if args.quick else 120)
    # The plain estimator is here to show what its warning is about.
    warnings.filterwarnings("ignore", ".*Use Stationarized")
    rows, count = [], 2 if args.quick else args.origins
    for origin in np.linspace(len(y) // 2, len(y) - DAY, count).astype(int):
        scale = y[:origin].diff(DAY).abs().mean().to_numpy()
        truth = y[origin : origin + DAY].to_numpy()
        for name, (mean, lower, upper) in forecasts(y[:origin]).items():
            covered = np.mean((lower < truth) & (truth < upper))
            rows.append((name, np.mean(np.abs(truth - mean) / scale), covered))
    table = pd.DataFrame(rows, columns=["method", "MASE", "95% covers"])
    print(table.groupby("method", sort=False).mean().round(3).to_string())


if __name__ == "__main__":
    main()
