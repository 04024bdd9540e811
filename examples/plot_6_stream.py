"""
A stream
========

US inflation, interest and unemployment, from statsmodels, arriving one quarter at a
time. ``partial_fit`` learns from each row at a cost that does not grow.
"""

import matplotlib.pyplot as plt
import pandas as pd
from statsmodels.datasets import macrodata

from sklarma import MultiModelVARMA

y = macrodata.load().data[["infl", "tbilrate", "unemp"]]
y.index = pd.date_range("1959", periods=len(y), freq="QS")

# %%
# Score each row before learning from it. One model keeps all its past, and the other
# about the last 25 quarters.
scores, forecasts = {}, []
for forgetting in (1.0, 0.96):
    model = MultiModelVARMA(forgetting=forgetting).partial_fit(y=y[:40])
    own = scores[forgetting] = []
    for t in range(40, len(y)):
        if forgetting < 1:
            forecasts.append(model.get_forecast(1).summary_frame(endog="tbilrate"))
        own.extend(model.score_samples(y=y[t : t + 1]))
        model.partial_fit(y=y[t : t + 1])
scores = pd.DataFrame(scores, y.index[40:]).rename_axis(columns="forgetting")
print(scores.mean().round(2))

# %%
# The intervals of the one that forgets narrow again after the wild years around 1980.
bands = pd.concat(forecasts)
figure, (top, bottom) = plt.subplots(
    2, figsize=(9, 5), sharex=True, layout="constrained"
)
top.fill_between(bands.index, bands["mean_ci_lower"], bands["mean_ci_upper"], alpha=0.3)
top.plot(y["tbilrate"][40:], "k", lw=1)
top.set_ylabel("interest, %")
bottom.plot((scores[0.96] - scores[1.0]).cumsum())
bottom.set_ylabel("log score gained by forgetting")
plt.show()
