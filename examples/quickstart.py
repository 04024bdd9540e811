"""Fit three real series, print their most probable orders, and save fan charts."""

import matplotlib.pyplot as plt
import pandas as pd
from statsmodels.datasets import co2, nile, sunspots

from sklarma import BayesianARIMA, plots


def yearly(values: pd.Series, first: int) -> pd.Series:
    return values.set_axis(pd.period_range(str(first), periods=len(values), freq="Y"))


def main() -> None:
    monthly = co2.load().data["co2"].resample("MS").mean()
    series = {
        "CO2 at Mauna Loa, monthly": monthly["1980":],
        "Sunspots, yearly": yearly(sunspots.load().data["SUNACTIVITY"], 1700),
        "Flow of the Nile, yearly": yearly(nile.load().data["volume"], 1871),
    }
    figure, axes = plt.subplots(len(series), figsize=(9, 7.8), layout="constrained")
    for ax, (name, y) in zip(axes, series.items(), strict=True):
        model = BayesianARIMA(random_state=0).fit(y)
        print(f"\n{name}\n{'=' * len(name)}\nThe most probable orders (p, d, q):")
        for order, probability in model.order_probabilities_.head(3).items():
            print(f"  {order}  {probability:.2f}")
        if model.seasonal_order_[3]:
            print(f"with the seasonal order {model.seasonal_order_}")
        print(model.get_forecast(3).summary_frame().round(1))
        plots.plot_forecast(model, 30, history=100, ax=ax).set_title(name)
    figure.savefig("forecasts.png", dpi=100)
    print("\nSaved forecasts.png")


if __name__ == "__main__":
    main()
