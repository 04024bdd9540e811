"""Algorithms on plain arrays, which know nothing of estimators or dates."""
