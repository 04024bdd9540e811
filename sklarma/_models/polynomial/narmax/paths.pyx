"""Run polynomial NARMAX models along new values or simulated shocks.

With x[t] the past values, then the inputs, then the past shocks,

    y[t] = offset[t] + a'x[t] + clip(f(z) - a'z) + e[t],    z = clip(x[t]),

where f is a sum of monomials and a'x a stable linear approximation of it. Both clips
do nothing where the model was fitted, so there y[t] = offset[t] + f(x[t]) + e[t].
Elsewhere a bounded term drives a stable linear model, and no path can explode.
"""

import numpy as np

from libc.math cimport isnan

from ..monomials cimport clip, push


def run(
    equations,
    const int[::1] draw,
    const double[:, ::1] offset,
    const double[:, ::1] inputs,
    const double[::1] y,
    const double[::1] gain,
    const double[:, ::1] noise,
    double[:, ::1] state,
    double[:, ::1] mean,
):
    """Fill ``mean``, of shape ``(paths, steps)``, and move ``state`` on.

    ``equations`` is the record of that name. Path ``i`` follows its row ``draw[i]``,
    with that row of ``offset``. Where ``y`` has a value, the shock is ``gain`` times
    the residual; where it has none, the shock is taken from ``noise``. A row of
    ``state`` holds past values and then past shocks, the newest first.
    """
    cdef const int[:, :, ::1] factors = equations.factors
    cdef const double[:, ::1] coef = equations.coef, linear = equations.linear
    cdef const double[:, ::1] limits = equations.limits, box = equations.box
    cdef Py_ssize_t i, t, d, paths = draw.shape[0], steps = y.shape[0]
    cdef int j, k, size, p = equations.p, n_vars = box.shape[1]
    cdef int q = n_vars - p - inputs.shape[1], degree = factors.shape[2]
    cdef double m, rest, term, shock
    cdef const int* var
    if not (
        paths == noise.shape[0] == state.shape[0] == mean.shape[0]
        and steps == gain.shape[0] == offset.shape[1] == inputs.shape[0]
        and steps == noise.shape[1] == mean.shape[1]
        and offset.shape[0] == factors.shape[0] == coef.shape[0]
        and offset.shape[0] == linear.shape[0] == limits.shape[0]
        and (coef.shape[1], linear.shape[1]) == (factors.shape[1], n_vars)
        and box.shape[0] == limits.shape[1] == 2
        and min(p, q, degree - 1) >= 0
        and state.shape[1] == p + q
    ):
        raise ValueError("the arrays given to run disagree in shape")
    if ((equations.factors < -1) | (equations.factors >= n_vars)).any():
        raise ValueError("a term has a variable that does not exist")
    for i in range(paths):
        if not 0 <= draw[i] < offset.shape[0]:
            raise ValueError(f"path {i} follows a draw that does not exist")
    # The entry before z is 1, which is what the padding of a term multiplies by.
    cdef double[:, ::1] work = np.ones((2, n_vars + 2))
    cdef double* x = &work[0, 1]
    cdef double* z = &work[1, 1]
    with nogil:
        for i in range(paths):
            d, size = draw[i], coef.shape[1]
            while size and factors[d, size - 1, 0] < 0:
                size -= 1
            for j in range(p + q):
                x[j if j < p else n_vars - p - q + j] = state[i, j]
            for t in range(steps):
                for j in range(inputs.shape[1]):
                    x[p + j] = inputs[t, j]
                m, rest = offset[d, t], 0
                for j in range(n_vars):
                    z[j] = clip(x[j], box[0, j], box[1, j])
                    m += linear[d, j] * x[j]
                    rest -= linear[d, j] * z[j]
                for k in range(size):
                    var, term = &factors[d, k, 0], coef[d, k]
                    for j in range(degree):
                        term *= z[var[j]]
                    rest += term
                m += clip(rest, limits[d, 0], limits[d, 1])
                mean[i, t] = m
                if isnan(y[t]):
                    shock = noise[i, t]
                    push(x, p, m + shock)
                else:
                    shock = gain[t] * (y[t] - m)
                    push(x, p, y[t])
                push(x + n_vars - q, q, shock)
            for j in range(p + q):
                state[i, j] = x[j if j < p else n_vars - p - q + j]
