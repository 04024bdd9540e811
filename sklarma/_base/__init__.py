"""The protocol that every estimator follows, its state and its stored form."""
