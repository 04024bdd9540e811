"""The same mathematics in plain NumPy, with dense matrices and no recursion."""

import numpy as np
from scipy import linalg, stats


def cholesky(ma, n):
    """The lower Cholesky factor of the covariance of n values of MA noise."""
    c = np.r_[1.0, ma]
    covariances = np.correlate(c, c, "full")[len(ma) :][:n]
    band = linalg.cholesky_banded(np.tile(covariances[:, None], n), lower=True)
    return sum(np.diag(row[: n - i], -i) for i, row in enumerate(band))


def whiten(ma, rows):
    """Rows with white noise of unit variance, and each row's factor D."""
    root = cholesky(ma, len(rows))
    return linalg.solve_triangular(root, rows, lower=True), root.diagonal() ** 2


def arx_rows(y, inputs, p):
    """The inputs, p lags and the output, from row p on."""
    lags = [y[p - lag : len(y) - lag] for lag in (*range(1, p + 1), 0)]
    return np.column_stack([inputs[p:], *lags])


def product(factor):
    """The matrix that a kernel's U' D U stands for."""
    unit = np.triu(factor, 1) + np.eye(len(factor))
    return unit.T @ (factor.diagonal()[:, None] * unit)


def quasi_bayes_step(posterior, scale2, dof, counts, rows, factors):
    """He and Kárný's proposition 4.1, for each component's whitened row and its D.

    Returns the log predictive density, the shares, and what the statistics gain.
    """
    covariance = np.linalg.inv(posterior[:-1, :-1])
    coef = covariance @ posterior[:-1, -1]
    terms, output = rows[:, :-1], rows[:, -1]
    scale = np.sqrt(scale2 * (1 + np.sum(terms @ covariance * terms, axis=1)))
    density = stats.t.pdf(output, dof, terms @ coef, scale) / np.sqrt(factors)
    joint = counts / counts.sum() * density
    shares = joint / joint.sum()
    return np.log(joint.sum()), shares, rows.T * shares @ rows
