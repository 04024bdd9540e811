"""
Intermittent demand
===================

Monthly prescriptions of immune sera in Australia, from the Pharmaceutical Benefits
Scheme, as sktime ships them. Many months have none.
"""

import matplotlib.pyplot as plt
from sktime.datasets import load_PBS_dataset

from sklarma import BayesianARIMA, plots

y = load_PBS_dataset()[:"2005-12"].rename("prescriptions")
model = BayesianARIMA(random_state=0).fit(y)
print(f"bounds: {model.bounds_}, counts: {model.counts_}")

# %%
# Quantiles are whole numbers, and never negative. The mean is the rate of demand, so it
# is what adds up to a total.
forecast = model.get_forecast(12)
print(forecast.quantile([0.5, 0.8, 0.95]).assign(mean=forecast.predicted_mean).head(4))

# %%
# Quantiles do not add up. For the stock that covers half a year, add up paths.
totals = model.simulate(6, n_paths=4000).sum(axis=1)
figure, (left, right) = plt.subplots(
    1, 2, figsize=(10, 3.6), width_ratios=[2.5, 1], layout="constrained"
)
plots.plot_forecast(model, 12, history=96, ax=left)
right.ecdf(totals)
right.set(xlim=(0, 30), xlabel="stock", ylabel="chance that it lasts six months")
plt.show()
