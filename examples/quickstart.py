"""Fit three real series, compare with AIC and BIC, and save a fan chart."""

import argparse

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.model_selection import TimeSeriesSplit
from statsmodels.datasets import co2, nile, sunspots

from sklarma import BayesianARIMA, CriterionARIMA, compare, plots


def load() -> dict[str, pd.Series]:
    def yearly(values: pd.Series, first: int) -> pd.Series:
        return values.set_axis(
            pd.period_range(str(first), periods=len(values), freq="Y")
        )

    return {
        "CO2 at Mauna Loa, monthly": co2.load()
        .data["co2"]
        .resample("MS")
        .mean()["1980":],
        "Sunspots, yearly": yearly(sunspots.load().data["SUNACTIVITY"], 1700),
        "Flow of the Nile, yearly": yearly(nile.load().data["volume"], 1871),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the Nile")
    series = list(load().items())[-1 if parser.parse_args().quick else 0 :]
    estimators = {
        "BayesianARIMA": BayesianARIMA(random_state=0),
        "AIC": CriterionARIMA(criterion="aic"),
        "BIC": CriterionARIMA(criterion="bic"),
    }
    figure = plt.figure(figsize=(9, 2.6 * len(series)), layout="constrained")
    for row, (name, y) in enumerate(series, start=1):
        model = BayesianARIMA(random_state=0).fit(y)
        print(f"\n{name}\n{'=' * len(name)}\nThe most probable orders (p, d, q):")
        for order, probability in model.order_probabilities_.head(3).items():
            print(f"  {order}  {probability:.2f}")
        if model.seasonal_order_[3]:
            print(f"with the seasonal order {model.seasonal_order_}")
        print("\nForecasts 12 steps ahead, from three origins:", flush=True)
        table = compare(estimators, None, y, cv=TimeSeriesSplit(3, test_size=12))
        print(table.round(3).rename_axis(None).to_string())
        ax = figure.add_subplot(len(series), 1, row)
        plots.plot_forecast(model, 30, history=100, ax=ax).set_title(name)
    figure.savefig("forecasts.png", dpi=100)
    print("\nSaved forecasts.png")


if __name__ == "__main__":
    main()
