"""Run a fitted polynomial ARMA model along new values or simulated shocks.

    y[t] = offset[t] + A(y[t-1], ..., y[t-p]) + B(e[t-1], ..., e[t-q]) + e[t],

where the offset is the regression, and A and B are each a `Part`: the polynomial of
recursion.pyx within the range of the data, and its linear approximation beyond.
"""

from libc.math cimport exp, isnan

from sklarma._numerics.linalg cimport dot
from .monomials cimport (
    MAX_TERMS, Monomials, clip, enumerate_terms, higher_terms, push
)

# A remainder fades like a normal curve of half a standard deviation beyond the box.
cdef double FADE = 2


cdef class Part:
    """The AR or the MA side of several draws: a linear plus a bounded function.

    With ``u`` the first ``n_vars[i]`` entries of ``basis @ lags``, clipped to the
    rows of ``box``, draw ``i`` is ``linear[i] @ lags + held[i] @ u`` plus the
    polynomial in ``u`` with coefficients ``coef[i]``. That is clipped to the first
    and last of ``limits[i]``, and fades to the middle one outside the box.
    """

    cdef const int[::1] degree, n_vars
    cdef const double[:, ::1] linear, held, coef, limits, basis, box
    cdef Monomials terms
    cdef double value[MAX_TERMS]
    cdef int n_lags

    def __init__(
        self,
        const int[::1] degree,
        const int[::1] n_vars,
        const double[:, ::1] linear,
        const double[:, ::1] held,
        const double[:, ::1] coef,
        const double[:, ::1] limits,
        const double[:, ::1] basis,
        const double[:, ::1] box,
    ):
        cdef Py_ssize_t i, n = degree.shape[0]
        self.n_lags = linear.shape[1]
        if not (
            n == n_vars.shape[0] == linear.shape[0] == coef.shape[0] == limits.shape[0]
            and self.n_lags == basis.shape[0] == basis.shape[1] == box.shape[1]
            and (held.shape[0], held.shape[1]) == (n, self.n_lags)
            and (box.shape[0], limits.shape[1]) == (2, 3)
            and min(self.n_lags, coef.shape[1]) > 0
        ):
            raise ValueError("the arrays of a Part disagree in shape")
        self.degree, self.n_vars, self.linear, self.coef = degree, n_vars, linear, coef
        self.held, self.limits, self.basis, self.box = held, limits, basis, box
        for i in range(n):
            if (
                n_vars[i] > self.n_lags
                or not self.select(i)
                or self.terms.size > coef.shape[1]
            ):
                raise ValueError(f"draw {i} has more terms than coefficients")

    cdef bint select(self, Py_ssize_t i) noexcept nogil:
        return enumerate_terms(&self.terms, self.degree[i], self.n_vars[i])

    cdef inline double at(self, Py_ssize_t i, const double* lags) noexcept nogil:
        cdef int j
        cdef double x, u, total = 0, rest = 0, outside = 0, middle = self.limits[i, 1]
        for j in range(self.terms.n_vars):
            x = dot(&self.basis[j, 0], lags, j + 1)
            u = self.value[j] = clip(x, self.box[0, j], self.box[1, j])
            outside += (x - u) * (x - u)
            total += self.linear[i, j] * lags[j] + self.held[i, j] * u
            rest += self.coef[i, j] * u
        rest += higher_terms(&self.terms, &self.coef[i, 0], self.value)
        rest = clip(rest, self.limits[i, 0], self.limits[i, 2])
        if outside > 0:
            rest = middle + (rest - middle) * exp(-FADE * outside)
        return total + rest


def run(
    Part ar not None,
    Part ma not None,
    const int[::1] draw,
    const double[:, ::1] offset,
    const double[::1] y,
    const double[::1] gain,
    const double[:, ::1] noise,
    double[:, ::1] state,
    double[:, ::1] mean,
):
    """Fill ``mean``, of shape ``(paths, steps)``, and move ``state`` on.

    Path ``i`` follows the model ``draw[i]``, whose regressors contribute that row of
    ``offset``. Where ``y`` has a value, the shock is ``gain`` times the residual;
    where it has none, the shock is taken from ``noise``. A row of ``state`` holds
    past values and then past shocks, the newest first.
    """
    cdef Py_ssize_t i, t, d = -1, paths = draw.shape[0], steps = y.shape[0]
    cdef double m, shock
    cdef double* values
    cdef double* shocks
    if not (
        paths == noise.shape[0] == state.shape[0] == mean.shape[0]
        and steps == gain.shape[0] == offset.shape[1]
        and steps == noise.shape[1] == mean.shape[1]
        and offset.shape[0] == ar.degree.shape[0] == ma.degree.shape[0]
        and state.shape[1] == ar.n_lags + ma.n_lags
    ):
        raise ValueError("the arrays given to run disagree in shape")
    for i in range(paths):
        if not 0 <= draw[i] < offset.shape[0]:
            raise ValueError(f"path {i} follows a draw that does not exist")
    with nogil:
        for i in range(paths):
            if draw[i] != d:
                d = draw[i]
                ar.select(d)
                ma.select(d)
            values, shocks = &state[i, 0], &state[i, ar.n_lags]
            for t in range(steps):
                m = offset[d, t] + ar.at(d, values) + ma.at(d, shocks)
                mean[i, t] = m
                if isnan(y[t]):
                    shock = noise[i, t]
                    push(values, ar.n_lags, m + shock)
                else:
                    shock = gain[t] * (y[t] - m)
                    push(values, ar.n_lags, y[t])
                push(shocks, ma.n_lags, shock)
