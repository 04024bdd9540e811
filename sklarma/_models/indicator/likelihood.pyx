"""The conditional likelihood, and its derivatives between the jumps.

A point is the regression coefficients, ``p`` AR and ``q`` MA coefficients, and last
the radius: the square root of the threshold. The first ``p`` rows are conditioned
on, with no shock before them. With u the series less its regression, the shocks are

    e[t] = u[t] - sum_i ar[i] u[t-i] - sum_j ma[j] 1{|e[t-j-1]| >= radius} e[t-j],

as in Stojanović, Kevkić, Ljajko and Jelić, "Noise-indicator ARMA model with application
in fitting physically-based time series". That map has unit Jacobian, so

    -2 log L = n log(2 pi sigma2) + sum log F[t] + sum e[t]^2 / F[t] / sigma2,

where F[t] is 1 except after a gap; filter.pxd gives it.
"""

from libc.math cimport fabs, isnan, log

from sklarma._numerics.pacf cimport coef_to_pacf
from .filter cimport (
    LANES, MAX_STATE, PACKS, Pack, each, pack, passes, exact_step, kalman_step
)

import numpy as np

# Variances are multiplied, to spare logs, up to a size far short of overflow.
cdef double MAX_PRODUCT = 1e100


def _check(const double[::1] y, const double[:, ::1] X, int p, int q):
    if p < 0 or q < 0 or p + q > MAX_STATE:
        raise ValueError(f"p and q must be non-negative and sum to {MAX_STATE} or less")
    if X.shape[0] != y.shape[0] or X.shape[1] > MAX_COLUMNS:
        raise ValueError(f"X needs a row for each of y, at most {MAX_COLUMNS} wide")
    if y.shape[0] < p or np.isnan(y[:p]).any():
        raise ValueError("the first p values of y must be observed")


cdef class Likelihood:
    """Sums of squared shocks, for eight points in one pass over the data.

    ``scale`` stands in for the noise's standard deviation where a gap hides a gate.
    """

    def __init__(
        self, const double[::1] y, const double[:, ::1] X, int p, int q, double scale
    ):
        _check(y, X, p, q)
        if not scale > 0:
            raise ValueError("scale must be positive")
        self.y, self.X, self.scale = y, X, scale
        self.p, self.q, self.n_columns = p, q, X.shape[1]
        self.lanes.p, self.lanes.q = p, q
        self.n_obs = np.count_nonzero(~np.isnan(y[p:]))
        self.only_mean = X.shape[1] == 1 and (np.asarray(X) == 1).all()

    def evaluate(self, const double[:, ::1] points, double blur=0):
        """Return each point's sum of squares and its sum of log relative variances.

        With ``blur``, every gate sees its shock through noise of that many standard
        deviations, which smooths the jumps away.
        """
        if points.shape[1] != self.n_columns + self.p + self.q + 1:
            raise ValueError("points has the wrong number of columns")
        cdef Py_ssize_t block, first, n = points.shape[0]
        cdef int k
        result = np.empty((2, n))
        cdef double[:, ::1] out = result
        self.lanes.blur = blur * blur
        with nogil:
            for block in range((n + LANES - 1) // LANES):
                first = block * LANES
                for k in range(LANES):
                    self.load(k, &points[min(first + k, n - 1), 0])
                self.sweep()
                for k in range(min(<Py_ssize_t> LANES, n - first)):
                    out[0, first + k] = each(self.squares)[k]
                    out[1, first + k] = self.log_det[k]
        self.lanes.blur = 0
        return result[0], result[1]

    def profile(self, points, prior, double blur=0):
        """Return log-likelihoods at the best noise variance, but for a constant.

        A point whose shocks explode gets minus infinity.
        """
        squares, log_det = self.evaluate(points, blur)
        with np.errstate(invalid="ignore"):
            cost = (self.n_obs + prior.df) * np.log(squares + prior.squares)
            cost += log_det
        return np.where(np.isfinite(cost), -0.5 * cost, -np.inf)

    cdef void load(self, int lane, const double* point) noexcept nogil:
        cdef int i, size = self.p + self.q
        for i in range(self.n_columns):
            each(self.slopes[i])[lane] = point[i]
        for i in range(size):
            each(self.lanes.coef[i])[lane] = point[self.n_columns + i]
        each(self.lanes.radius)[lane] = point[self.n_columns + size]
        each(self.lanes.scale)[lane] = self.scale

    cdef inline void subtract(self, Py_ssize_t t) noexcept nogil:
        cdef int j, k
        cdef Pack x = pack(self.y[t])
        cdef Pack[PACKS] value
        for k in range(PACKS):
            value[k] = x
        for j in range(self.n_columns):
            x = pack(self.X[t, j])
            for k in range(PACKS):
                value[k] -= x * self.slopes[j][k]
        for k in range(PACKS):
            self.lanes.value[k] = value[k]

    cdef Py_ssize_t first_order_run(self, Py_ssize_t t) noexcept nogil:
        # The default model up to the next gap, with its state held in registers.
        cdef Lanes* s = &self.lanes
        cdef int k
        cdef Pack observed, value, shock
        cdef Pack[PACKS] previous, let_through, gate, squares
        for k in range(PACKS):
            previous[k], let_through[k] = s.state[0][k], s.state[1][k]
            gate[k], squares[k] = s.gate[k], self.squares[k]
        while t < self.y.shape[0] and not isnan(self.y[t]):
            observed = pack(self.y[t])
            for k in range(PACKS):
                value = observed - self.slopes[0][k]
                shock = value - s.coef[0][k] * previous[k]
                shock -= s.coef[1][k] * let_through[k]
                previous[k] = value
                let_through[k] = gate[k] * shock
                gate[k] = passes(shock, s.radius[k])
                squares[k] += shock * shock
            t += 1
        for k in range(PACKS):
            s.state[0][k], s.state[1][k] = previous[k], let_through[k]
            s.gate[k], self.squares[k] = gate[k], squares[k]
        return t

    cdef void sweep(self) noexcept nogil:
        cdef Lanes* s = &self.lanes
        cdef Py_ssize_t t, n = self.y.shape[0]
        cdef int i, j, k, p = self.p, q = self.q
        cdef bint observed, first_order = p == 1 and q == 1 and self.only_mean
        cdef Pack error
        cdef double[LANES] product

        s.uncertain = s.blur > 0
        for i in range(p + q):
            for k in range(PACKS):
                s.state[i][k] = pack(0)
                for j in range(p + q):
                    s.cov[i][j][k] = pack(0)
        for i in range(p):
            self.subtract(p - 1 - i)
            for k in range(PACKS):
                s.state[i][k] = s.value[k]
        for k in range(PACKS):
            s.gate[k] = passes(pack(0), s.radius[k])
            self.squares[k] = pack(0)
        for k in range(LANES):
            self.log_det[k], product[k] = 0, 1

        t = p
        while t < n:
            observed = not isnan(self.y[t])
            if observed and not s.uncertain:
                if first_order:
                    t = self.first_order_run(t)
                    continue
                self.subtract(t)
                exact_step(s, p, q)
                for k in range(PACKS):
                    error = s.value[k] - s.mean[k]
                    self.squares[k] += error * error
            elif observed:
                self.subtract(t)
                kalman_step(s, True)
                for k in range(PACKS):
                    error = s.value[k] - s.mean[k]
                    self.squares[k] += error * error / s.variance[k]
                for k in range(LANES):
                    product[k] *= each(s.variance)[k]
                    if product[k] > MAX_PRODUCT:
                        self.log_det[k] += log(product[k])
                        product[k] = 1
            else:
                kalman_step(s, False)
            t += 1
        for k in range(LANES):
            self.log_det[k] += log(product[k])


def linearize(
    const double[::1] y,
    const double[:, ::1] X,
    int p,
    int q,
    const double[::1] point,
    double[:, ::1] out,
):
    """Fill each row of ``out`` with a shock's derivatives and, last, the shock.

    Gates are held fixed. A missing value takes its prediction, and its row, like the
    first ``p``, is zero.
    """
    _check(y, X, p, q)
    cdef int k = X.shape[1], size = p + q, width = k + size + 1, i, j
    if point.shape[0] != width or out.shape[1] != width or out.shape[0] != y.shape[0]:
        raise ValueError("point or out has the wrong shape")
    # Rows as in `out`: the state's derivatives, then the state. Lags sit in rings.
    cdef double[:, ::1] values = np.zeros((p + 1, width))
    cdef double[:, ::1] shocks = np.zeros((q + 1, width))
    cdef int last = width - 1, now_value = 0, now_shock = 0, row
    cdef Py_ssize_t t
    cdef double radius = point[last], gate = radius == 0, coef, value
    with nogil:
        for t in range(y.shape[0]):
            for j in range(width):
                out[t, j] = values[now_value, j] = 0
            for i in range(size if t >= p else 0):
                coef = point[k + i]
                if i < p:
                    row = now_value - 1 - i
                    row += p + 1 if row < 0 else 0
                    for j in range(width):
                        out[t, j] -= coef * values[row, j]
                    out[t, k + i] -= values[row, last]
                else:
                    row = now_shock - 1 - (i - p)
                    row += q + 1 if row < 0 else 0
                    for j in range(width):
                        out[t, j] -= coef * shocks[row, j]
                    out[t, k + i] -= shocks[row, last]
            value = y[t]
            if isnan(value):
                for j in range(width):
                    values[now_value, j] = -out[t, j]
            else:
                for j in range(k):
                    value -= X[t, j] * point[j]
                    values[now_value, j] = -X[t, j]
                values[now_value, last] = value
            for j in range(width if t >= p else 0):
                out[t, j] += values[now_value, j]
                shocks[now_shock, j] = gate * out[t, j]
            gate = fabs(out[t, last]) >= radius
            now_value = 0 if now_value == p else now_value + 1
            now_shock = 0 if now_shock == q else now_shock + 1


cdef void shrink_roots(double* coef, int n, double sign) noexcept nogil:
    cdef int i
    cdef double[MAX_STATE] signed_coef, pacf
    cdef double margin = 1e-4, power
    while margin < 1:
        for i in range(n):
            signed_coef[i] = sign * coef[i]
        if coef_to_pacf(signed_coef, n, pacf):
            return
        power = 1
        for i in range(n):
            power *= 1 - margin
            coef[i] *= power
        margin *= 1.5
    for i in range(n):
        coef[i] = 0


def pull_inside(double[:, ::1] points, int p, int q):
    """Make points stationary and invertible, in place, by shrinking inverse roots."""
    cdef Py_ssize_t i, k = points.shape[1] - p - q - 1
    if p < 0 or q < 0 or p + q > MAX_STATE or k < 0:
        raise ValueError("points cannot hold these orders")
    for i in range(points.shape[0]):
        shrink_roots(&points[i, k], p, 1)
        shrink_roots(&points[i, k + p], q, -1)
