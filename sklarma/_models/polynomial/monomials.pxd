# The monomials of a few variables, by degree and then in dictionary order.
# Each one beyond the variables themselves is an earlier one times a variable.

cdef enum:
    MAX_TERMS = 1000
    MAX_LAGS = 64


cdef struct Monomials:
    int n_vars
    int size
    int parent[MAX_TERMS]
    int var[MAX_TERMS]
    int degree[MAX_TERMS]
    int power[MAX_TERMS]  # of `var`, which is the last variable in the monomial


cdef inline bint enumerate_terms(Monomials* m, int degree, int n_vars) noexcept nogil:
    # False if they do not fit.
    cdef int j, k = 0
    if degree < 1 or not 0 <= n_vars <= MAX_LAGS:
        return False
    m.n_vars = m.size = n_vars
    for j in range(n_vars):
        m.parent[j], m.var[j], m.degree[j], m.power[j] = -1, j, 1, 1
    while k < m.size and m.degree[k] < degree:
        for j in range(m.var[k], n_vars):
            if m.size == MAX_TERMS:
                return False
            m.parent[m.size], m.var[m.size] = k, j
            m.degree[m.size] = m.degree[k] + 1
            m.power[m.size] = m.power[k] + 1 if j == m.var[k] else 1
            m.size += 1
        k += 1
    return True


cdef inline double higher_terms(
    const Monomials* m, const double* coef, double* value
) noexcept nogil:
    # Completes `value` from its first n_vars entries, and sums the nonlinear terms.
    cdef int k
    cdef double total = 0
    for k in range(m.n_vars, m.size):
        value[k] = value[m.parent[k]] * value[m.var[k]]
        total += coef[k] * value[k]
    return total


cdef inline double clip(double x, double low, double high) noexcept nogil:
    x = x if x > low else low
    return x if x < high else high


cdef inline void push(double* lags, int n, double newest) noexcept nogil:
    cdef int j
    for j in range(n):
        lags[j], newest = newest, lags[j]
