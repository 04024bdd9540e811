"""The Kalman filter, and seasonal ARIMA models at given parameters."""
