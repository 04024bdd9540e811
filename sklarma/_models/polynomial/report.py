"""The terms of a fit, as the user reads them."""

import numpy as np
import pandas as pd

from sklarma._base.fit import Fit

from .terms import term_names

# Characters in a line of the equation.
_WIDTH = 72


def term_probabilities(fit: Fit) -> pd.Series:
    """Return the terms' probabilities; an order gives its own to all of its terms."""
    shares = dict(fit.extra.get("terms", {}))
    if "terms" not in fit.extra and fit.orders is not None:
        pairs = zip(fit.orders.orders.tolist(), fit.orders.probabilities, strict=True)
        for (degree, p, q), share in pairs:
            for name in term_names("ar", degree, p) + term_names("ma", degree, q):
                shares[name] = min(shares.get(name, 0) + share, 1)
    found = pd.Series(shares, dtype=float, name="probability").rename_axis("term")
    return found.iloc[np.argsort(-found.to_numpy(), kind="stable")]


def equation(name: str, params: pd.Series) -> pd.DataFrame:
    """Write out the model, given its constant, its terms and last its variance."""
    terms = params.iloc[1:-1].items()
    parts = [f"{'-' if c < 0 else '+'} {abs(c):.5g} {label}" for label, c in terms]
    lines = [f"{name} = {params.iloc[0]:.5g}"]
    for part in [*parts, "+ noise"]:
        if len(lines[-1]) + len(part) < _WIDTH:
            lines[-1] += f" {part}"
        else:
            lines.append(f"    {part}")
    return pd.DataFrame({"": lines, " ": ""})
