"""
Many series
===========

Births per woman in 40 countries, from the World Bank, as statsmodels ships them.
``forecast_many`` fits each country on its own.
"""

import matplotlib.pyplot as plt
from statsmodels.datasets import fertility

from sklarma import BayesianARIMA, forecast_many

table = fertility.load().data.set_index("Country Name").loc[:, "1960":"2011"].dropna()
table = table[::4][:40].rename(columns=int).rename_axis(index="country", columns="year")
frame = table.stack().rename("births").reset_index()

# %%
# ``level`` asks for statsforecast's flat layout. ``n_jobs=-1`` would use every core. A
# series that fails or does not converge is named in a warning, and stops no other.
result = forecast_many(
    BayesianARIMA(random_state=0),
    frame[frame["year"] < 2004],
    8,
    level=[80],
    id_col="country",
    time_col="year",
    target_col="births",
).merge(frame)
print(result.head(3).round(2).to_string())
bounds = ["BayesianARIMA-lo-80", "BayesianARIMA-hi-80"]
covered = result["births"].between(result[bounds[0]], result[bounds[1]])
print(f"The 80% intervals cover {covered.mean():.0%} of {len(result)} values.")

# %%
# The first six countries:
figure, axes = plt.subplots(2, 3, figsize=(10, 4.6), sharex=True, layout="constrained")
for ax, (country, own) in zip(axes.flat, result.groupby("country"), strict=False):
    ax.plot(table.loc[country, 1980:], "k", lw=1)
    ax.plot("year", "BayesianARIMA", data=own)
    ax.fill_between("year", *bounds, alpha=0.3, data=own)
    ax.set_title(country)
figure.supylabel("births per woman")
plt.show()
