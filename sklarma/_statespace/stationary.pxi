# The first column of the stationary covariance of the state in kalman.pyx.
#
# Write y = theta(B) u, where phi(B) u = e has unit noise. Then
#
#     gamma_y(k) = sum_j gamma_theta(|j|) gamma_u(k + j),    j = -q, ..., q
#     Cov(state[i], y) = sum_{j >= i} phi[j] gamma_y(j + 1 - i) + theta[j] psi[j - i]
#
# gamma are autocovariances, and psi the weights of y = psi(B) e. gamma_u comes from
# the Durbin-Levinson recursion (Brockwell and Davis, "Time Series: Theory and
# Methods", 1991, section 5.2) run backwards, so no linear system is solved.
#
# Included once for doubles and once for SIMD lanes, after `vec`, `splat` and
# `simd_void`.


cdef inline Py_ssize_t stationary_work(Py_ssize_t r) noexcept nogil:
    return (r + 1) * (r + 6)


cdef inline simd_void stationary_column(
    const vec* phi, int p, const vec* theta, int q, vec* column, vec* ar_variance,
    vec* work,
) noexcept nogil:
    # Fill column[i] for i < max(p, q + 1). phi[0] is lag 1, and theta[0] is 1.
    # `ar_variance` gets gamma_u(0), which measures how many digits were lost.
    cdef int i, j, k
    cdef vec* ar_acov = work
    cdef vec* acov = ar_acov + p + q + 1
    cdef vec* ma_acov = acov + p + 1
    cdef vec* psi = ma_acov + q + 1
    cdef vec* lower = psi + q + 1
    cdef const vec* row = phi
    cdef vec total, last, stretch, variance = splat(1)

    # Levinson's recursion backwards gives the best predictor of each lower order.
    for k in range(p - 1, -1, -1):
        last = row[k]
        stretch = splat(1) / (splat(1) - last * last)
        variance = variance * stretch
        for j in range(k):
            lower[k * p + j] = (row[j] + last * row[k - 1 - j]) * stretch
        row = lower + k * p
    ar_acov[0] = variance
    ar_variance[0] = variance
    for k in range(1, p + q + 1):
        row = <const vec*> (lower + k * p) if k < p else phi
        total = splat(0)
        for j in range(min(k, p) - 1, -1, -1):
            total = total + row[j] * ar_acov[k - 1 - j]
        ar_acov[k] = total

    for k in range(q + 1):
        total = splat(0)
        for j in range(q + 1 - k):
            total = total + theta[j] * theta[j + k]
        ma_acov[k] = total
        total = theta[k]
        for j in range(min(k, p) - 1, -1, -1):
            total = total + phi[j] * psi[k - 1 - j]
        psi[k] = total
    for k in range(p + 1):
        total = ma_acov[0] * ar_acov[k]
        for j in range(1, q + 1):
            i = k - j if k > j else j - k
            total = total + ma_acov[j] * (ar_acov[k + j] + ar_acov[i])
        acov[k] = total

    column[0] = acov[0]
    for i in range(1, max(p, q + 1)):
        total = splat(0)
        for j in range(i, p):
            total = total + phi[j] * acov[j + 1 - i]
        for j in range(i, q + 1):
            total = total + theta[j] * psi[j - i]
        column[i] = total
