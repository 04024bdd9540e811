# The loops that turn a series into its shocks.

cdef struct Totals:
    double total
    double lowest


cdef inline void subtract(
    double* values, double weight, const double* column, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t t
    for t in range(n):
        values[t] -= weight * column[t]


cdef inline Totals invert(
    double* e, Py_ssize_t n, const double* a, int q, Totals totals
) noexcept nogil:
    # e[t] += a[0] e[t-1] + ... + a[q-1] e[t-q], in place; e[-q:0] must be readable.
    # The four newest lags stay in registers, and the newest is added last, since
    # each row has to wait for it.
    cdef Py_ssize_t t = 0
    cdef int j
    cdef double value, total = totals.total, lowest = totals.lowest
    cdef double a1 = 0, a2 = 0, a3 = 0, a4 = 0, e1 = 0, e2 = 0, e3 = 0, e4 = 0
    if q > 0:
        a1, e1 = a[0], e[t - 1]
    if q > 1:
        a2, e2 = a[1], e[t - 2]
    if q > 2:
        a3, e3 = a[2], e[t - 3]
    if q > 3:
        a4, e4 = a[3], e[t - 4]
    for t in range(n):
        value = e[t]
        for j in range(q - 1, 3, -1):
            value += a[j] * e[t - 1 - j]
        if q > 2:
            value += a4 * e4 + a3 * e3
        value = (value + a2 * e2) + a1 * e1
        e1, e2, e3, e4 = value, e1, e2, e3
        e[t] = value
        total += value
        lowest = min(value, lowest)
    return Totals(total, lowest)
