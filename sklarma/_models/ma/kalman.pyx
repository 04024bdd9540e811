"""Kalman filters for the shocks of many moving averages, along a series with gaps.

With y[t] = e[t] + ma . s, the state s holds the last q shocks, and P is its covariance
over the noise variance. A row's prediction error v has the variance F = 1 + ma' P ma
and the covariance c = (1, P ma) with (e[t], s). That vector gains c v / F, and its
covariance loses c c' / F. See Durbin and Koopman, "Time Series Analysis by State Space
Methods", chapter 4.
"""

from libc.math cimport isnan

import numpy as np

# Shocks known to this variance, in units of their own, count as known exactly.
cdef double SETTLED = 1e-12


def filter_shocks(
    const double[:, ::1] ma,
    const double[:, ::1] values,
    const double[:, ::1] fresh,
    double[:, ::1] shocks,
    double[:, :, ::1] cov,
):
    """Return what past shocks add to each row, and the variance of its error.

    Each of the d models has a row of ``ma`` (d, q), ``values`` (d, n; NaN where
    missing) and ``fresh`` (d, n). ``shocks`` (d, q; newest first) and their
    covariance ``cov`` (d, q, q), in units of the noise variance, move on in place.

    This is a Kalman filter whose guess at each new shock is ``fresh``. The mean
    shock gives the best linear predictor; random shocks keep ``shocks`` a draw of
    the right variance. While ``cov`` is zero and nothing is missing, the guess has no
    effect and this is the plain inversion of the moving average.
    """
    cdef Py_ssize_t d = ma.shape[0], q = ma.shape[1], n = values.shape[1]
    if (
        values.shape[0] != d
        or np.shape(fresh) != (d, n)
        or np.shape(shocks) != (d, q)
        or np.shape(cov) != (d, q, q)
    ):
        raise ValueError("The shapes of the models and the series disagree.")
    result = np.empty((2, d, n))
    cdef double[:, ::1] carried = result[0], variance = result[1]
    cdef double[::1] c = np.empty(q + 1)
    cdef Py_ssize_t m, t, i, j
    cdef double past, F, weight, error, trace
    cdef bint known
    with nogil:
        for m in range(d):
            known = True
            for i in range(q):
                known = known and cov[m, i, i] == 0
            for t in range(n):
                past = 0
                for i in range(q):
                    past += ma[m, i] * shocks[m, i]
                carried[m, t] = past
                variance[m, t] = 1
                if q == 0:
                    continue
                for i in range(q - 1, 0, -1):
                    shocks[m, i] = shocks[m, i - 1]
                if known and not isnan(values[m, t]):
                    shocks[m, 0] = values[m, t] - past
                    continue
                # `c` is the covariance of this row with the shocks, its own first.
                c[0] = F = 1
                for i in range(q):
                    c[i + 1] = 0
                    for j in range(q):
                        c[i + 1] += cov[m, i, j] * ma[m, j]
                    F += ma[m, i] * c[i + 1]
                variance[m, t] = F
                weight = error = trace = 0
                if not isnan(values[m, t]):
                    weight = 1 / F
                    error = values[m, t] - past - fresh[m, t]
                shocks[m, 0] = fresh[m, t]
                for i in range(q - 1, -1, -1):
                    shocks[m, i] += weight * c[i] * error
                    for j in range(q - 1, -1, -1):
                        cov[m, i, j] = (
                            cov[m, i - 1, j - 1] if i and j else <double> (i == j)
                        ) - weight * (c[i] * c[j])
                    trace += cov[m, i, i]
                known = trace < SETTLED
                if known:
                    cov[m, :, :] = 0
    return result[0], result[1]
