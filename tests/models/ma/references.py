"""Plain computations that share no code with the estimator."""

import numpy as np
from scipy.special import gammaln, softmax
from scipy.stats import qmc


def polynomials(pacf):
    """Return rows of (1, theta) for rows of partial autocorrelations."""
    rows = np.ones((len(pacf), 1))
    for column in pacf.T:
        rows = np.pad(rows, ((0, 0), (0, 1)))
        rows = rows - column[:, None] * rows[:, ::-1]
    return rows


def _cube(dimensions, log2_points, seed):
    if not dimensions:
        return np.empty((1, 0))
    points = qmc.Sobol(dimensions, seed=seed).random_base2(log2_points)
    return points + 2.0**-31  # Off the faces.


def normal_orders(y, max_q, column=None, log2_points=13, seed=0):
    """Integrate the posterior of each order; ``column`` has a flat coefficient."""
    seen = np.flatnonzero(~np.isnan(y))
    values = np.column_stack([y] if column is None else [y, column])[seen]
    distance = np.abs(seen[:, None] - seen)
    evidence = []
    for q in range(max_q + 1):
        theta = polynomials(2 * _cube(q, log2_points, seed) - 1)
        autocov = np.zeros((len(theta), len(y) + q))
        for lag in range(q + 1):
            autocov[:, lag] = (theta[:, lag:] * theta[:, : q + 1 - lag]).sum(axis=1)
        cov = autocov[:, distance]
        moments = values.T @ np.linalg.solve(cov, values[None])
        logs, squares = -0.5 * np.linalg.slogdet(cov)[1], moments[:, 0, 0]
        if column is not None:
            logs -= 0.5 * np.log(moments[:, 1, 1])
            squares = squares - moments[:, 0, 1] ** 2 / moments[:, 1, 1]
        logs -= 0.5 * (len(seen) - (column is not None)) * np.log(squares)
        evidence.append(np.logaddexp.reduce(logs) - np.log(len(logs)))
    return softmax(evidence)


def exponential_orders(y, max_q, column=None, log2_points=17, seed=0):
    """The same for exponential shocks, with those that are unseen integrated too."""
    y = y / np.nanstd(y)
    evidence = []
    for q in range(max_q + 1):
        cube = _cube(2 * q + int(np.isnan(y).sum()), log2_points, seed)
        # Unseen shocks have the heavy-tailed density 2 / (1 + z)**3.
        unseen = cube[:, q:] ** -0.5 - 1
        weights = (0.5 * (1 + unseen) ** 3).prod(axis=1)
        theta = polynomials(2 * cube[:, :q] - 1)
        base = _shocks(y, np.isnan(y), theta, unseen)
        count = len(base)
        if column is None:
            mass = (base.min(axis=0) >= 0) * base.sum(axis=0) ** -count
        else:
            slope = _shocks(column, np.isnan(y), theta, 0 * unseen)
            mass = _over_coefficient(base, slope)
        with np.errstate(divide="ignore"):
            evidence.append(gammaln(count) + np.log(np.mean(weights * mass)))
    return softmax(evidence)


def _shocks(series, missing, theta, unseen):
    q, given = theta.shape[1] - 1, iter(unseen.T)
    shocks = [next(given) for _ in range(q)]
    for value, gap in zip(series, missing, strict=True):
        past = sum(theta[:, j] * shocks[-j] for j in range(1, q + 1))
        shocks.append(next(given) if gap else value - past + np.zeros(len(theta)))
    return np.array(shocks)


def _over_coefficient(base, slope):
    """Integrate sum(z) ** -N over the b for which z = base - b slope is positive."""
    with np.errstate(all="ignore"):
        bounds = base / slope
        low = np.where(slope < 0, bounds, -np.inf).max(axis=0)
        high = np.where(slope > 0, bounds, np.inf).min(axis=0)
        total, rate, power = base.sum(axis=0), slope.sum(axis=0), len(base) - 1
        area = (total - high * rate) ** -power - (total - low * rate) ** -power
        return np.where(low < high, area / (rate * power), 0.0)
