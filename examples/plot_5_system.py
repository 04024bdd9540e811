"""
Identifying a nonlinear system
==============================

This one is a simulation, so that the true equation is known:

.. math:: y_t = 0.7 y_{t-1} u_{t-1} - 0.5 y_{t-2} + 0.6 u_{t-2}^2 + e_t
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklarma import PolynomialARMA, plots


def record(n: int, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    rng = np.random.default_rng(seed)
    u, y = rng.uniform(-1, 1, n), rng.normal(0, 0.05, n)
    for t in range(2, n):
        y[t] += 0.7 * y[t - 1] * u[t - 1] - 0.5 * y[t - 2] + 0.6 * u[t - 2] ** 2
    return pd.DataFrame({"u": u}), y


# %%
# The search covers every product of up to three of the last four outputs and inputs.
model = PolynomialARMA(max_degree=3, max_p=4, max_q=0, input_lags=4, random_state=0)
model.fit(*record(500, seed=0))
print(model.params_.round(3))

# %%
# A free run is given the first rows of a new record, and after them only the input.
X, y = record(65, seed=1)
figure, (left, right) = plt.subplots(
    1, 2, figsize=(10, 3.6), width_ratios=[2, 1], layout="constrained"
)
plots.plot_forecast(model.apply(X[:5], y[:5]), 60, X[5:], coverage=0.95, ax=left)
left.plot(range(5, 65), y[5:], "k.")
plots.plot_terms(model, top=8, ax=right).set_xlim(0, 1.3)
plt.show()
