"""The regression of one ARMAX model with a known MA part, and its evidence.

The noise has the covariance sigma2 L D L', so Peterka's filter turns the rows into
those of a plain regression. With their moments V, a ridge R as the coefficients'
prior, the least penalised sum of squares S, and nu degrees of freedom::

    2 log evidence = log |R| - log |V + R| - nu log(pi S) + 2 lgamma(nu / 2)

`Evidence` subtracts the Jacobian of the whitening, ``sum(log D)``, from this.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport M_PI, fabs, lgamma, log

from sklarma._numerics.linalg cimport back_substitute, flush

from .peterka cimport add_ridge, add_row, start_band, step_band

# Two units in the last place, of an entry or of a small one if it tends to zero.
cdef double ROUNDING = 4e-16
cdef double SMALL = 1e-3
# About this many multiplications pass between checks for Ctrl-C.
cdef Py_ssize_t WORK = 50_000_000


cdef inline bint has_settled(
    const double* band, double* before, Py_ssize_t count
) noexcept nogil:
    # Whether a step left the filter as it was, to rounding. Saves band in before.
    cdef Py_ssize_t i
    cdef bint same = True
    for i in range(count):
        same &= fabs(band[i] - before[i]) <= ROUNDING * max(fabs(band[i]), SMALL)
        before[i] = band[i]
    return same


def regress(const double[::1] ma, const double[:, ::1] rows):
    """Whiten ``rows`` and return their factorised moments and ``sum(log D)``."""
    cdef Py_ssize_t q = ma.shape[0], size = rows.shape[1], t, i, j
    if size == 0:
        raise ValueError("rows must have a column for the output")
    result = np.zeros((size, size))
    cdef double[:, ::1] factor = result
    cdef double[:, ::1] band = np.empty((q + 1, q + 1))
    cdef double[:, ::1] before = np.zeros((q + 1, q + 1))
    # The part of the next rows that past noise explains; the last stays zero.
    cdef double[:, ::1] explained = np.zeros((q + 1, size))
    cdef double[::1] row = np.empty(max(size, q + 1))
    cdef const double* coef = &ma[0] if q else NULL
    cdef double log_det = 0, log_d = 0, weight = 1
    cdef bint settled = False
    cdef Py_ssize_t block = 1 + WORK // ((size + q) * (size + q))
    with nogil:
        start_band(&band[0, 0], coef, q, &row[0])
        for t in range(rows.shape[0]):
            if t and t % block == 0:
                with gil:
                    PyErr_CheckSignals()
            if not settled:
                weight, log_d = 1 / band[0, 0], log(band[0, 0])
            for j in range(size):
                row[j] = flush(rows[t, j] - explained[0, j])
            for i in range(q):
                for j in range(size):
                    explained[i, j] = explained[i + 1, j] + band[0, i + 1] * row[j]
            add_row(&factor[0, 0], size, &row[0], weight)
            log_det += log_d
            if not settled:
                step_band(&band[0, 0], coef, q, &row[0])
                settled = has_settled(&band[0, 0], &before[0, 0], (q + 1) * (q + 1))
    return result, log_det


def integrate(
    const double[:, ::1] factor,
    const double[::1] precision,
    double level,
    double dof,
):
    """Integrate the coefficients and the noise variance out of a regression.

    The ridge is ``level * precision``, and ``dof`` counts the rows less the columns
    with a flat prior. Returns the log evidence and the estimate.
    """
    cdef Py_ssize_t d = precision.shape[0], j
    if factor.shape[0] != d + 1 or factor.shape[1] != d + 1:
        raise ValueError("factor must be square and one longer than precision")
    result = np.zeros(d + 1)
    cdef double[::1] coef = result
    cdef double[:, ::1] posterior = np.empty((d + 1, d + 1))
    cdef double[:, ::1] work = np.empty((2, d + 1))
    cdef double total = 0
    for j in range(d):
        work[0, j] = level * precision[j]
    add_ridge(&factor[0, 0], &work[0, 0], d, &posterior[0, 0], &work[1, 0])
    back_substitute(&posterior[0, 0], d + 1, d, 0, &coef[0])
    for j in range(d):
        if work[0, j] > 0:
            total += log(work[0, j] / posterior[j, j])
        elif posterior[j, j] > 0:
            total -= log(posterior[j, j])
    # An exact fit would otherwise have infinite evidence.
    total -= dof * log(M_PI * max(posterior[d, d], level))
    return total / 2 + lgamma(max(dof, 1) / 2), result[:d]
