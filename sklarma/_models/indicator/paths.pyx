"""Filter and simulate with many parameter draws, each with its own state.

A draw's ``coef`` holds ``p`` AR and then the MA coefficients, and its ``state`` the
values and gated shocks that they multiply. ``gate`` is the probability that the coming
shock is let through, and ``radius`` the square root of the threshold:

    u[t] = coef . state + e[t],    next gated shock = gate e[t],
    next gate = 1{|e[t]| >= radius}.

This is the recursion of likelihood.pyx, run forwards.
"""

from libc.math cimport fabs, isnan

from .filter cimport LANES, MAX_STATE, Lanes, each, exact_step, kalman_step


def filter_rows(
    const double[::1] y,
    const double[:, ::1] level,
    int p,
    const double[:, ::1] coef,
    const double[::1] radius,
    const double[::1] scale,
    double[:, ::1] state,
    double[:, :, ::1] cov,
    double[::1] gate,
    double[:, ::1] mean,
    double[:, ::1] variance,
):
    """Move every draw's state along ``y``, in place.

    ``level`` is the regression, ``(draws, rows)``. The outputs have that shape too:
    ``mean`` the predictions, and ``variance`` their variances over that of the noise.
    """
    cdef Py_ssize_t n_draws = coef.shape[0], n = y.shape[0], block, first, t, d
    cdef int size = coef.shape[1], i, j, k, count
    cdef bint observed, uncertain
    cdef Lanes s
    if not 0 <= p <= size <= MAX_STATE:
        raise ValueError(f"p must lie within coef, which may have {MAX_STATE} lags")
    if not (
        n_draws == level.shape[0] == radius.shape[0] == scale.shape[0] == gate.shape[0]
        and n_draws == state.shape[0] == cov.shape[0] == mean.shape[0]
        and n_draws == variance.shape[0]
        and n == level.shape[1] == mean.shape[1] == variance.shape[1]
        and size == state.shape[1] == cov.shape[1] == cov.shape[2]
    ):
        raise ValueError("the shapes of the draws, their states and the rows differ")
    s.p, s.q, s.blur = p, size - p, 0
    with nogil:
        for block in range((n_draws + LANES - 1) // LANES):
            first = block * LANES
            count = min(<Py_ssize_t> LANES, n_draws - first)
            s.uncertain = False
            for k in range(LANES):
                d = first + min(k, count - 1)
                each(s.radius)[k], each(s.scale)[k] = radius[d], scale[d]
                each(s.gate)[k], each(s.value)[k] = gate[d], 0
                s.uncertain |= 0 < gate[d] < 1
                for i in range(size):
                    each(s.coef[i])[k], each(s.state[i])[k] = coef[d, i], state[d, i]
                    s.uncertain |= cov[d, i, i] != 0
                    for j in range(size):
                        each(s.cov[i][j])[k] = cov[d, i, j]
            for t in range(n):
                observed = not isnan(y[t])
                uncertain = s.uncertain or not observed
                for k in range(LANES):
                    each(s.value)[k] = y[t] - level[first + min(k, count - 1), t]
                if uncertain:
                    kalman_step(&s, observed)
                else:
                    exact_step(&s, s.p, s.q)
                for k in range(count):
                    mean[first + k, t] = each(s.mean)[k] + level[first + k, t]
                    variance[first + k, t] = each(s.variance)[k] if uncertain else 1
            for k in range(count):
                d = first + k
                gate[d] = each(s.gate)[k]
                for i in range(size):
                    state[d, i] = each(s.state[i])[k]
                    for j in range(size):
                        cov[d, i, j] = each(s.cov[i][j])[k]


def run_paths(
    double[:, ::1] shocks,
    int p,
    const double[:, ::1] coef,
    const double[::1] radius,
    double[:, ::1] state,
    double[::1] gate,
):
    """Turn ``(paths, steps)`` of shocks into values, and move the states on, in place.

    Every path has its own parameters and state, and a gate of 0 or 1.
    """
    cdef Py_ssize_t n_paths = shocks.shape[0], d, t
    cdef int size = coef.shape[1], i
    cdef double shock, value
    if not 0 <= p <= size:
        raise ValueError("p must lie within coef")
    if not (
        n_paths == coef.shape[0] == radius.shape[0] == state.shape[0] == gate.shape[0]
        and size == state.shape[1]
    ):
        raise ValueError("the shapes of the paths and their states differ")
    with nogil:
        for d in range(n_paths):
            for t in range(shocks.shape[1]):
                value = shock = shocks[d, t]
                for i in range(size - 1, -1, -1):
                    value += coef[d, i] * state[d, i]
                    if i > 0:
                        state[d, i] = state[d, i - 1]
                if p > 0:
                    state[d, 0] = value
                if p < size:
                    state[d, p] = gate[d] * shock
                gate[d] = fabs(shock) >= radius[d]
                shocks[d, t] = value
