"""The residual recursion of a polynomial ARMA model, and its derivatives.

    r[t] = y[t] - X[t] b - A(u[t]) - B(e[t-1], ..., e[t-q]),    e[t] = gain[t] r[t],

where u[t] holds the whitened lags y[t-1], ..., y[t-p], and A and B are sums of all
monomials up to the degree. The conditional sum of squares is S = sum weight[t] r[t]^2.
The model is that of Karakuş, Kuruoğlu and Altınkaya, "Nonlinear Model Selection for
PARMA Processes Using RJMCMC".
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, isnan, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dsyrk

from sklarma._numerics.linalg cimport dot
from sklarma._numerics.pacf cimport coef_to_pacf
from .monomials cimport (
    MAX_LAGS, MAX_TERMS, Monomials, clip, enumerate_terms, higher_terms
)

cdef enum:
    BLOCK = 256  # rows of the Jacobian held at once
    LANES = 64  # rows whose AR terms are computed side by side

# The series is standardised, so a sum of squares this large has diverged.
cdef double DIVERGED = 1e30


cdef void nonlinear_slopes(
    const Monomials* m, const double* coef, const double* value, double* slope
) noexcept nogil:
    # Leaves in slope[:n_vars] the gradient of the nonlinear terms.
    cdef int k
    for k in range(m.size):
        slope[k] = coef[k] if k >= m.n_vars else 0
    for k in range(m.size - 1, m.n_vars - 1, -1):
        slope[m.parent[k]] += slope[k] * value[m.var[k]]
        slope[m.var[k]] += slope[k] * value[m.parent[k]]


cdef class Recursion:
    """One series, and work space to run any model over it. Not for two threads.

    Coefficients are those of ``X``, then of the monomials of ``basis @ lags``, then
    of the monomials of past shocks. The first ``len(basis)`` rows are conditioned
    on, with zero shocks. A missing value becomes its prediction. A squared residual
    counts with its row's ``weight``, and the shock is ``gain`` times the residual.
    Nonlinear terms see ``basis @ lags`` clipped to ``low`` and ``high``.
    """

    def __init__(
        self,
        const double[::1] y,
        const double[:, ::1] X,
        const double[::1] weight,
        const double[::1] gain,
        const double[:, ::1] basis,
        const double[::1] low,
        const double[::1] high,
    ):
        cdef Py_ssize_t t, n = y.shape[0]
        cdef int i, j, lags = basis.shape[0]
        if not n == X.shape[0] == weight.shape[0] == gain.shape[0] or X.shape[1] < 1:
            raise ValueError("X, weight and gain need a row for each y, and X a column")
        if not lags == basis.shape[1] == low.shape[0] == high.shape[0]:
            raise ValueError("basis must be square, and low and high of its size")
        if lags > MAX_LAGS or lags > n or np.isnan(y[:lags]).any():
            raise ValueError(f"y must start with len(basis) <= {MAX_LAGS} values")
        self.y, self.X, self.weight, self.gain = y, X, weight, gain
        self.basis, self.low, self.high = basis, low, high
        self.n_fixed, self.n_lags = X.shape[1], lags
        self.n_scored = n - lags - np.count_nonzero(np.isnan(y))
        self.filled = np.array(y)
        self.shocks = np.zeros(n + MAX_LAGS)
        self.after_gap = np.zeros(n, dtype=np.uint8)
        self.whitened = np.zeros((lags, n))
        self.columns = np.empty((MAX_TERMS, LANES))
        for t in range(lags, n):
            for i in range(lags):
                self.after_gap[t] |= isnan(y[t - 1 - i]) != 0
                for j in range(i + 1):
                    self.whitened[i, t] += basis[i, j] * y[t - 1 - j]

    cdef bint select(self, int degree, int p, int q) noexcept nogil:
        # Makes this the model that `evaluate` runs. False if it is too large.
        if p > self.n_lags or not enumerate_terms(&self.ar, degree, p):
            return False
        if not enumerate_terms(&self.ma, degree, q):
            return False
        self.size = self.n_fixed + self.ar.size + self.ma.size
        return True

    cdef int _prepare(self, order, const double[::1] coef) except -1:
        degree, p, q = order
        if not self.select(degree, p, q):
            raise ValueError(f"order {order} is out of range")
        if coef.shape[0] != self.size:
            raise ValueError(f"order {order} has {self.size} coefficients")
        return 0

    cdef bint _invertible(self, const double* coef) noexcept nogil:
        cdef double work[2 * MAX_LAGS]
        cdef int j
        for j in range(self.ma.n_vars):
            work[j] = -coef[self.n_fixed + self.ar.size + j]
        return coef_to_pacf(work, self.ma.n_vars, work + MAX_LAGS)

    cdef void _known_part(
        self, Py_ssize_t start, int rows, const double* coef, double* mean
    ) noexcept nogil:
        # Sums the regressors and AR terms of many rows, in loops that vectorise.
        # The result is of no use in rows after a gap.
        cdef int k, r
        cdef double c, low, high
        cdef double* term
        cdef const double* left
        cdef const double* right
        for r in range(rows):
            mean[r] = coef[0] * self.X[start + r, 0]
        for k in range(1, self.n_fixed):
            for r in range(rows):
                mean[r] += coef[k] * self.X[start + r, k]
        for k in range(self.ar.size):
            c, term = coef[self.n_fixed + k], &self.columns[k, 0]
            if k < self.ar.n_vars:
                left, low, high = &self.whitened[k, start], self.low[k], self.high[k]
                for r in range(rows):
                    mean[r] += c * left[r]
                    term[r] = clip(left[r], low, high)
            else:
                left = &self.columns[self.ar.parent[k], 0]
                right = &self.columns[self.ar.var[k], 0]
                for r in range(rows):
                    term[r] = left[r] * right[r]
                    mean[r] += c * term[r]

    cdef inline double _finish(
        self, Py_ssize_t t, double mean, const double* b
    ) noexcept nogil:
        # Adds the MA terms, and returns the residual of row t, zero if it is missing.
        cdef double* shock = &self.shocks[MAX_LAGS + t]
        cdef double x
        cdef int i
        # The newest shock comes last, so that the rest need not wait for it.
        for i in range(self.ma.n_vars - 1, -1, -1):
            x = shock[-1 - i]
            mean += b[i] * x
            self.ma_value[i] = x
        if self.ma.size > self.ma.n_vars:
            mean += higher_terms(&self.ma, b, self.ma_value)
        if isnan(self.y[t]):
            self.filled[t] = mean
            return 0
        x = self.y[t] - mean
        shock[0] = self.gain[t] * x
        return x

    cdef inline double _step(self, Py_ssize_t t, const double* coef) noexcept nogil:
        # Runs one row, and leaves its monomials in ar_value and ma_value.
        cdef const double* a = coef + self.n_fixed
        cdef double x, mean = dot(coef, &self.X[t, 0], self.n_fixed)
        cdef int i, j
        for i in range(self.ar.n_vars):
            x = self.whitened[i, t]
            if self.after_gap[t]:
                x = 0
                for j in range(i + 1):
                    x += self.basis[i, j] * self.filled[t - 1 - j]
            mean += a[i] * x
            self.u[i] = x
            self.ar_value[i] = clip(x, self.low[i], self.high[i])
        mean += higher_terms(&self.ar, a, self.ar_value)
        return self._finish(t, mean, a + self.ar.size)

    cdef double evaluate(self, const double* coef) noexcept nogil:
        cdef Py_ssize_t t = self.n_lags, n = self.y.shape[0]
        cdef const double* b = coef + self.n_fixed + self.ar.size
        cdef double known[LANES]
        cdef double resid, total = 0
        cdef int r, rows
        if not self._invertible(coef):
            return INFINITY
        while t < n:
            rows = <int> min(<Py_ssize_t> LANES, n - t)
            self._known_part(t, rows, coef, known)
            for r in range(rows):
                if self.after_gap[t]:
                    resid = self._step(t, coef)
                else:
                    resid = self._finish(t, known[r], b)
                total += self.weight[t] * resid * resid
                t += 1
            if not total < DIVERGED:
                return INFINITY
        return total

    cdef void _derive(
        self, Py_ssize_t t, const double* coef, double[:, ::1] past
    ) noexcept nogil:
        # Row t % len(past) becomes the gradient of the prediction just made.
        cdef Py_ssize_t s, last = past.shape[0] - 1
        cdef int i, j, k, p = self.ar.n_vars, size = self.size
        cdef const double* a = coef + self.n_fixed
        cdef const double* b = a + self.ar.size
        cdef double* row = &past[t & last, 0]
        cdef const double* earlier
        cdef double factor
        cdef double slope[MAX_TERMS]
        memcpy(row, &self.X[t, 0], self.n_fixed * sizeof(double))
        memcpy(row + self.n_fixed, self.ar_value, self.ar.size * sizeof(double))
        memcpy(row + self.n_fixed, self.u, p * sizeof(double))
        memcpy(row + size - self.ma.size, self.ma_value, self.ma.size * sizeof(double))

        nonlinear_slopes(&self.ma, b, self.ma_value, slope)
        for j in range(self.ma.n_vars):
            s = t - 1 - j
            if s >= self.n_lags and not isnan(self.y[s]):
                factor = -self.gain[s] * (b[j] + slope[j])
                earlier = &past[s & last, 0]
                for k in range(size):
                    row[k] += factor * earlier[k]
        if not self.after_gap[t]:
            return
        nonlinear_slopes(&self.ar, a, self.ar_value, slope)
        for i in range(p):
            slope[i] = a[i] + (slope[i] if self.u[i] == self.ar_value[i] else 0)
        for j in range(p):
            s = t - 1 - j
            if isnan(self.y[s]):
                factor = 0
                for i in range(j, p):
                    factor += slope[i] * self.basis[i, j]
                earlier = &past[s & last, 0]
                for k in range(size):
                    row[k] += factor * earlier[k]

    def sum_squares(self, order, const double[::1] coef):
        """Return the weighted sum of squares: infinite if the recursion diverges.

        It is taken to diverge whenever the linear MA part is not invertible.
        """
        cdef double total
        self._prepare(order, coef)
        with nogil:
            total = self.evaluate(&coef[0])
        return total

    def run(self, order, const double[::1] coef):
        """Return the series with its gaps filled, and the shocks."""
        if self.sum_squares(order, coef) == INFINITY:
            raise ValueError("the recursion diverges at these coefficients")
        return np.array(self.filled), np.array(self.shocks[MAX_LAGS:])

    def normal_equations(self, order, const double[::1] coef):
        """Return ``J'WJ`` and ``J'Wr``, where ``J`` is the predictions' Jacobian."""
        self._prepare(order, coef)
        cdef int k, rows, size = self.size, width = self.size + 1
        cdef Py_ssize_t t = self.n_lags, n = self.y.shape[0]
        # A ring of rows whose length is a power of two, to spare a division.
        cdef Py_ssize_t last = (1 << int(max(order[1:])).bit_length()) - 1
        cdef double resid, root, one = 1
        cdef double[:, ::1] past = np.empty((last + 1, size))
        cdef double[:, ::1] block = np.empty((BLOCK, width))
        result = np.zeros((width, width))
        cdef double[:, ::1] moments = result
        while t < n:
            with nogil:
                rows = 0
                while t < n and rows < BLOCK:
                    resid = self._step(t, &coef[0])
                    self._derive(t, &coef[0], past)
                    if not isnan(self.y[t]):
                        root = sqrt(self.weight[t])
                        for k in range(size):
                            block[rows, k] = root * past[t & last, k]
                        block[rows, size] = root * resid
                        rows += 1
                    t += 1
                dsyrk(
                    "U", "N", &width, &rows, &one, &block[0, 0], &width, &one,
                    &moments[0, 0], &width,
                )
            PyErr_CheckSignals()
        for t in range(size):
            for k in range(t):
                moments[k, t] = moments[t, k]
        return result[:size, :size], result[size, :size]
