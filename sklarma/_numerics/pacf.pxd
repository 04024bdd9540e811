# Partial autocorrelations r and the polynomial 1 - a[0] B - ... - a[p-1] B^p.
# An MA polynomial 1 + b[0] B + ... has b = -a.


cdef inline void pacf_to_coef(const double* r, int p, double* a) noexcept nogil:
    cdef int j, k
    cdef double low, high
    for k in range(p):
        for j in range((k + 1) // 2):
            low, high = a[j], a[k - 1 - j]
            a[j] = low - r[k] * high
            a[k - 1 - j] = high - r[k] * low
        a[k] = r[k]


cdef inline bint coef_to_pacf(const double* a, int p, double* r) noexcept nogil:
    # False unless every root lies outside the unit circle.
    cdef int j, k
    cdef double low, high, shrink
    for k in range(p):
        r[k] = a[k]
    for k in range(p - 1, -1, -1):
        shrink = 1 - r[k] * r[k]
        if not shrink > 0:
            return False
        for j in range((k + 1) // 2):
            low, high = r[j], r[k - 1 - j]
            r[j] = (low + r[k] * high) / shrink
            r[k - 1 - j] = (high + r[k] * low) / shrink
    return True
