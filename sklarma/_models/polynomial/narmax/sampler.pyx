"""A Markov chain over the subsets of the columns of a regression.

The k coefficients of a subset S are normal with variance sigma^2 / ridge, and sigma^2
has Jeffreys' prior. With both integrated out,

    p(S | y)  ~  p(S) det(G_SS / ridge)^(-1/2) R_S^(-dof / 2),
    R_S = y'y - y'X_S inv(G_SS) X_S'y,        G = X'X + ridge I.

A column is a monomial. If S uses v variables and has k_d terms of degree d,

    log p(S) = variable_prior[v] + sum_d term_prior[v, d - 1, k_d].

A move takes a term out of S, or none, and then draws from all the ways to put one in,
or none. That is a Gibbs step given the smaller set, so births, deaths and swaps are
never rejected.
"""

import numpy as np

from libc.math cimport INFINITY, exp, hypot, log, sqrt
from libc.string cimport memcpy, memset
from numpy.random cimport bitgen_t

from sklarma._mcmc.trace cimport Trace
from sklarma._numerics.rng cimport below, bit_state, categorical, gamma, normal, uniform

cdef enum:
    MAX_DEGREE = 9
    HEAD = 3  # entries of a draw before its terms
    REFRESH = 512  # moves after which a factor is made anew, to shed rounding errors

# The share of moves that take no term out.
cdef double STAY = 0.25
# A term whose log weight is this far below another choice's is never drawn.
cdef double HOPELESS = 30
# A sum of squares below this share of the ridge can only come from rounding.
cdef double ROUNDING = 1e-3


cdef class Subset:
    """A set of terms, with the rows of the Cholesky factor of G that belong to them.

    Row i of `factor` is the product of every column, and last of y, with the part of
    term i that the terms before it leave. `left` is what all terms leave of the
    diagonal of G, and `cross` of its last row.
    """

    cdef const double[:, ::1] gram
    cdef const int[:, ::1] factors
    cdef const int[::1] degree
    cdef double[:, ::1] factor
    cdef double[::1] left, cross
    cdef int[::1] terms, uses
    cdef unsigned char[::1] held
    cdef int counts[MAX_DEGREE]
    cdef int size, n_used, m, age
    cdef double ridge

    def __init__(self, gram, factors, degree, double ridge, int n_vars, int max_size):
        self.gram, self.factors, self.degree, self.ridge = gram, factors, degree, ridge
        self.m = len(degree)
        self.factor = np.zeros((max_size + 1, self.m + 1))
        self.left, self.cross = np.zeros((2, self.m + 1))
        self.terms = np.zeros(max_size + 1, dtype=np.intc)
        self.uses = np.zeros(n_vars + 1, dtype=np.intc)
        self.held = np.zeros(self.m + 1, dtype=np.uint8)
        self.refresh()

    cdef void refresh(self) noexcept nogil:
        cdef int i, size = self.size
        for i in range(self.m + 1):
            self.left[i], self.cross[i] = self.gram[i, i], self.gram[self.m, i]
        memset(&self.uses[0], 0, self.uses.shape[0] * sizeof(int))
        memset(self.counts, 0, sizeof(self.counts))
        self.size = self.n_used = self.age = 0
        for i in range(size):
            self.add(self.terms[i])

    cdef inline double squares(self) noexcept nogil:
        return max(self.left[self.m], self.ridge * ROUNDING)

    cdef inline int new_variables(self, int j) noexcept nogil:
        cdef int i, var, last = -1, count = 0
        for i in range(self.degree[j]):
            var = self.factors[j, i]
            count += var != last and self.uses[var] == 0
            last = var
        return count

    cdef void count(self, int sign) noexcept nogil:
        # Takes the term and the row just past the end into the set, or gives them up.
        cdef int i, j = self.terms[self.size]
        cdef const double* row = &self.factor[self.size, 0]
        cdef double* left = &self.left[0]
        cdef double* cross = &self.cross[0]
        cdef double target = sign * row[self.m], direction = sign
        for i in range(self.m + 1):
            left[i] -= direction * row[i] * row[i]
            cross[i] -= target * row[i]
        if sign > 0:
            self.n_used += self.new_variables(j)
        for i in range(self.degree[j]):
            self.uses[self.factors[j, i]] += sign
        if sign < 0:
            self.n_used -= self.new_variables(j)
        self.counts[self.degree[j] - 1] += sign
        self.held[j] = sign > 0

    cdef void add(self, int j) noexcept nogil:
        cdef int i, k, width = self.m + 1
        cdef double* row = &self.factor[self.size, 0]
        cdef const double* above
        cdef double c
        memcpy(row, &self.gram[j, 0], width * sizeof(double))
        for k in range(self.size):
            above = &self.factor[k, 0]
            c = above[j]
            for i in range(width):
                row[i] -= c * above[i]
        row[j] = max(row[j], self.ridge)
        c = 1 / sqrt(row[j])
        for i in range(width):
            row[i] *= c
        self.terms[self.size] = j
        self.restore()

    cdef inline void restore(self) noexcept nogil:
        # Undoes `remove`.
        self.count(1)
        self.size += 1

    cdef void remove(self, int position) noexcept nogil:
        # Givens rotations move the term to the end, where it can be dropped.
        cdef int i, j, k
        cdef double c, s, a, b
        cdef double* upper
        cdef double* lower
        for k in range(position, self.size - 1):
            upper, lower = &self.factor[k, 0], &self.factor[k + 1, 0]
            j = self.terms[k + 1]
            self.terms[k + 1], self.terms[k] = self.terms[k], j
            a = hypot(upper[j], lower[j])
            c, s = upper[j] / a, lower[j] / a
            for i in range(self.m + 1):
                a, b = upper[i], lower[i]
                upper[i], lower[i] = c * a + s * b, s * a - c * b
        self.size -= 1
        self.count(-1)


cdef class Chain:
    """One chain, which starts from the terms ``start``.

    ``gram`` holds the products of the columns and last of y, with ``ridge`` already on
    the columns' diagonal. A row of ``factors`` lists a monomial's variables in
    ascending order, padded with -1. A row of ``trace`` has the log posterior, sigma^2
    and the number of terms, then room for the most terms, and for their coefficients.
    """

    cdef readonly Trace trace
    cdef object generator
    cdef bitgen_t* rng
    cdef Subset subset
    cdef const double[::1] variable_prior
    cdef const double[:, :, ::1] term_prior
    cdef double[::1] cumulative
    cdef int[::1] choices
    cdef double shape
    cdef int max_size

    def __init__(
        self, gram, double ridge, double dof, factors, variable_prior, term_prior,
        start, int capacity, generator,
    ):
        cdef int m = len(factors), n_vars = len(variable_prior) - 1
        degree = (factors >= 0).sum(axis=1, dtype=np.intc)
        self.variable_prior, self.term_prior = variable_prior, term_prior
        self.shape = dof / 2
        self.max_size = self.term_prior.shape[2] - 1
        if not (
            gram.shape == (m + 1, m + 1)
            and self.term_prior.shape[0] == n_vars + 1
            and self.term_prior.shape[1] == factors.shape[1] <= MAX_DEGREE
        ):
            raise ValueError("gram, factors and the priors disagree in shape")
        listed = np.arange(factors.shape[1]) < np.maximum(degree, 1)[:, None]
        rising = np.diff(factors, axis=1) >= 0
        if not (
            ((factors >= 0) == listed).all()
            and (factors < n_vars).all()
            and rising[listed[:, 1:]].all()
        ):
            raise ValueError("each row of factors must list variables in order")
        if not len(set(start) & set(range(m))) == len(start) <= self.max_size:
            raise ValueError("start must be distinct terms that a model has room for")
        self.generator = generator
        self.rng = bit_state(generator)
        self.subset = Subset(gram, factors, degree, ridge, n_vars, self.max_size)
        for j in start:
            self.subset.add(j)
        self.cumulative, self.choices = np.zeros(m + 1), np.zeros(m + 1, dtype=np.intc)
        self.trace = Trace(HEAD + 2 * self.max_size, capacity)

    cdef double _log_prior(self, Subset s, int n_used, int more) noexcept nogil:
        # With one more term of degree `more`, unless that is 0.
        cdef int d
        cdef double total = self.variable_prior[n_used]
        for d in range(self.term_prior.shape[1]):
            total += self.term_prior[n_used, d, s.counts[d] + (d + 1 == more)]
        return total

    cdef int _draw_term(self, Subset s, int removed) noexcept nogil:
        # Returns the term to put in, or -1. A choice has the posterior of the set that
        # it makes, times the chance that a move from there would pass through `s`.
        cdef double prior[MAX_DEGREE + 1][MAX_DEGREE + 1]
        cdef int d, j, k, n = 1, n_vars = self.variable_prior.shape[0] - 1
        cdef double left, share, weight, top = 0, most = -INFINITY
        cdef double squares = s.squares()
        cdef double base = log((1 - STAY) / (s.size + 1) / (STAY if s.size else 1))
        base -= self._log_prior(s, s.n_used, 0)
        for d in range(1, self.term_prior.shape[1] + 1):
            for k in range(min(d, n_vars - s.n_used) + 1):
                prior[d][k] = base + self._log_prior(s, s.n_used + k, d)
                most = max(most, prior[d][k])
        self.choices[0], self.cumulative[0] = -1, 0
        # The term just removed goes first, since it often rules out most others.
        for k in range(-(removed >= 0), s.m):
            j = removed if k < 0 else k
            if s.held[j] or k == removed >= 0:
                continue
            left = max(s.left[j], s.ridge)
            # R falls by the factor 1 + share.
            share = s.cross[j] * s.cross[j]
            share /= max(left * squares - share, left * s.ridge * ROUNDING)
            if self.shape * share + most < top - HOPELESS:
                continue
            weight = self.shape * log(1 + share) + log(s.ridge / left) / 2
            weight += prior[s.degree[j]][s.new_variables(j)]
            if weight > top - HOPELESS:
                self.choices[n], self.cumulative[n] = j, weight
                top = max(top, weight)
                n += 1
        weight = 0
        for k in range(n):
            weight += exp(self.cumulative[k] - top)
            self.cumulative[k] = weight
        return self.choices[categorical(self.rng, &self.cumulative[0], n)]

    cdef void _move(self, Subset s) noexcept nogil:
        cdef int j, removed = -1
        s.age += 1
        if s.age == REFRESH:
            s.refresh()
        if s.size and uniform(self.rng) >= STAY:
            s.remove(below(self.rng, s.size))
            removed = s.terms[s.size]
        if s.size == self.max_size:
            return
        j = self._draw_term(s, removed)
        if j >= 0 and j == removed:
            s.restore()
        elif j >= 0:
            s.add(j)

    cdef void _record(self, Subset s) noexcept nogil:
        cdef double* row = self.trace.next_row()
        if row == NULL:
            return
        cdef int i, k
        cdef double* coef = row + HEAD + self.max_size
        row[0] = self._log_prior(s, s.n_used, 0) - self.shape * log(s.squares())
        row[1] = s.squares() / 2 / gamma(self.rng, self.shape)
        row[2] = s.size
        for i in range(self.max_size):
            row[HEAD + i], coef[i] = -1, 0
        for i in range(s.size - 1, -1, -1):
            coef[i] = s.factor[i, s.m] + sqrt(row[1]) * normal(self.rng)
            for k in range(i + 1, s.size):
                coef[i] -= s.factor[i, s.terms[k]] * coef[k]
            coef[i] /= s.factor[i, s.terms[i]]
            row[0] -= log(s.factor[i, s.terms[i]] ** 2 / s.ridge) / 2
            row[HEAD + i] = s.terms[i]

    def run(self, Py_ssize_t n_steps, int moves):
        """Take steps of so many moves, each followed by a draw of the parameters."""
        cdef Py_ssize_t _step
        cdef int _turn
        with nogil:
            for _step in range(n_steps):
                for _turn in range(moves):
                    self._move(self.subset)
                self._record(self.subset)
