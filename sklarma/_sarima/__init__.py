"""What the estimators of Gaussian seasonal ARIMA models share.

`forecaster` is their base class. The rest is the reversible-jump sampler of
BayesianARIMA, which BayesianMA runs on moving averages alone.
"""
