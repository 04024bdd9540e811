"""What all estimators share: input, time, forecasts, chains and the base class."""
