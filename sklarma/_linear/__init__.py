"""The linear Gaussian seasonal ARIMA model with regressors, at given parameters.

`seasons` decides between seasonal lags and Fourier terms. `model.Sarima` is one set
of parameters, and `model.sarima_fit` turns it into a fit. `predictor` forecasts from
one set or from many. `estimator.LinearForecaster` adds what such estimators share.
"""
