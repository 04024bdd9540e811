"""Polynomial NARMAX models, whose single terms are chosen by reversible jumps."""
