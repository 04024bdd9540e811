"""A reversible-jump chain over the degree, orders and coefficients.

With the variances integrated out, model m with coefficients c has the posterior

    p(m, c | y)  ~  p(m) prod_g t_g(c_g) (b + S / 2)^-(a + n / 2),

where S is the weighted sum of the n squared residuals, a and b are the shape and rate
of the noise variance's inverse-gamma prior, and t_g is the multivariate t prior of
group g. A move to x' with proposal density q is accepted with probability

    min(1, p(x') q(x | x') / (p(x) q(x' | x)))

as in Green, "Reversible jump Markov chain Monte Carlo computation and Bayesian model
determination" (1995); every map here has unit Jacobian.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, exp, log, sqrt
from libc.string cimport memcpy
from numpy.random cimport bitgen_t

from sklarma._mcmc.student cimport StudentProposals, log_student
from sklarma._numerics.linalg cimport dot
from sklarma._numerics.rng cimport (
    accept, below, bit_state, categorical, gamma, normal, uniform
)
from .monomials cimport MAX_TERMS, Monomials
from .recursion cimport Recursion

# Steps within a model range from a fresh draw down to exp(-STEP_RANGE) of one.
cdef double STEP_RANGE = 3

cdef enum:
    # Coefficients share a prior variance within each of these groups.
    FIXED, AR_LINEAR, AR_HIGHER, MA_LINEAR, MA_HIGHER, N_GROUPS


cdef class Chain:
    """One chain, on a posterior with all variances integrated out.

    ``space``, ``prior`` and ``proposals`` are the records of the same names. The
    chain takes over ``recursion`` and ``generator``, and starts at the centre of
    the proposal for model number ``start``. ``shares`` are the probabilities of
    a jump and of a birth or death; other moves stay within the model.
    """

    cdef Recursion recursion
    cdef object generator
    cdef bitgen_t* rng
    cdef const int[:, ::1] orders
    cdef const int[:, :, ::1] index
    cdef const double[::1] log_model_prior, group_dof, group_scale, lag_scale
    cdef double noise_shape, noise_rate, jump_share, birth_share
    cdef StudentProposals student
    cdef const double[::1] chance, cumulative
    cdef int[::1] sizes
    # The state, and the candidate for the next one.
    cdef int model, new_model
    cdef double[::1] coef, new_coef
    cdef double log_post, new_log_post, squares, new_squares
    # Work space.
    cdef double[::1] z, scale
    cdef unsigned char[::1] group, shared

    def __init__(
        self, Recursion recursion not None, space, prior, proposals, int start,
        generator, shares=(0.55, 0.1),
    ):
        cdef int m, size
        self.recursion, self.generator = recursion, generator
        self.rng = bit_state(generator)
        self.orders, self.index = space.orders, space.index
        self.log_model_prior = space.log_prior
        self.group_dof, self.group_scale = prior.dof, prior.scale
        self.lag_scale = prior.lag_scale
        self.noise_shape, self.noise_rate = prior.noise_shape, prior.noise_rate
        self.jump_share, self.birth_share = shares
        cdef int n = self.orders.shape[0]
        if not (
            n == self.log_model_prior.shape[0]
            and self.orders.shape[1] == 3
            and np.max(self.index) < n
            and self.group_dof.shape[0] == self.group_scale.shape[0] == N_GROUPS
            and self.lag_scale.shape[0] == recursion.n_lags
        ):
            raise ValueError("space, prior and recursion disagree in shape")
        self.sizes = np.zeros(n, dtype=np.intc)
        for m in range(n):
            if not self._select(m):
                raise ValueError(f"model {m} is out of range")
            self.sizes[m] = recursion.size
        self.use(proposals)
        if not (0 <= start < n and self.chance[start] > 0):
            raise ValueError("start must be a model that has a proposal")
        size = np.max(self.sizes)
        self.coef, self.new_coef, self.z, self.scale = np.zeros((4, size))
        self.group, self.shared = np.zeros((2, size), dtype=np.uint8)

        self.new_model = start
        self.student.centre(start, &self.new_coef[0])
        self._score()
        if self.new_log_post == -INFINITY:
            raise ValueError("the recursion diverges at the start")
        self._take()

    def use(self, proposals):
        """Go on with other proposals."""
        cdef StudentProposals student = proposals.student
        sizes, chance = np.asarray(self.sizes), proposals.chance
        if not len(sizes) == len(chance) == student.sizes.shape[0]:
            raise ValueError("proposals need an entry for each model")
        if not (chance.min() >= 0 and chance.max() > 0):
            raise ValueError("proposals need chances that can be drawn from")
        if (np.asarray(student.sizes) != sizes)[chance > 0].any():
            raise ValueError("a proposal is not of its model's size")
        self.student, self.chance, self.cumulative = student, chance, np.cumsum(chance)

    cdef inline bint _select(self, int m) noexcept nogil:
        return self.recursion.select(
            self.orders[m, 0], self.orders[m, 1], self.orders[m, 2]
        )

    cdef double _whiten(self) noexcept nogil:
        # Sets z from the state, and returns its squared length.
        return self.student.whiten(self.model, &self.coef[0], &self.z[0])

    cdef double _log_proposal(self, int m, double squares) noexcept nogil:
        return log(self.chance[m]) + self.student.log_density(m, squares)

    cdef double _propose(self, int m, double keep, double step) noexcept nogil:
        # Shrinks z, adds noise and makes it the candidate; returns its log density.
        cdef int k, size = self.sizes[m]
        for k in range(size):
            self.z[k] = keep * self.z[k] + step * normal(self.rng)
        cdef double squares = dot(&self.z[0], &self.z[0], size)
        self.new_model = m
        self.student.centre(m, &self.new_coef[0])
        self.student.shift(m, &self.new_coef[0], &self.z[0])
        return self._log_proposal(m, squares)

    cdef void _describe(self, int m) noexcept nogil:
        # Selects the model, and sets the group and prior scale of each coefficient.
        cdef int k, side, linear, at = self.recursion.n_fixed
        cdef Monomials* terms
        cdef double unit[MAX_TERMS]
        self._select(m)
        for k in range(at):
            self.group[k], self.scale[k] = FIXED, self.group_scale[FIXED]
        for side in range(2):
            terms = &self.recursion.ma if side else &self.recursion.ar
            linear = MA_LINEAR if side else AR_LINEAR
            for k in range(terms.size):
                if k < terms.n_vars:
                    unit[k] = 1
                    self.group[at] = linear
                    self.scale[at] = 1 if side else self.lag_scale[k]
                else:
                    unit[k] = unit[terms.parent[k]] / sqrt(terms.power[k])
                    self.group[at], self.scale[at] = linear + 1, unit[k]
                self.scale[at] *= self.group_scale[self.group[at]]
                at += 1

    cdef void _score(self) noexcept nogil:
        # Sets the candidate's sum of squares and log posterior.
        cdef int g, k, m = self.new_model
        cdef int count[N_GROUPS]
        cdef double squares[N_GROUPS]
        cdef double x, total = self.log_model_prior[m]
        self._describe(m)
        for g in range(N_GROUPS):
            count[g], squares[g] = 0, 0
        for k in range(self.sizes[m]):
            x = self.new_coef[k] / self.scale[k]
            count[self.group[k]] += 1
            squares[self.group[k]] += x * x
            total -= log(self.scale[k])
        for g in range(N_GROUPS):
            if count[g]:
                total += log_student(self.group_dof[g], count[g], squares[g])
        self.new_squares = 0
        if self.recursion.n_scored:
            self.new_squares = self.recursion.evaluate(&self.new_coef[0])
        self.new_log_post = total - (
            self.noise_shape + self.recursion.n_scored / 2.0
        ) * log(self.noise_rate + self.new_squares / 2)

    cdef void _take(self) noexcept nogil:
        self.model, self.squares = self.new_model, self.new_squares
        self.log_post = self.new_log_post
        cdef size_t size = self.sizes[self.model]
        memcpy(&self.coef[0], &self.new_coef[0], size * sizeof(double))

    cdef void _decide(self, double log_proposal_ratio) noexcept nogil:
        self._score()
        if accept(self.rng, self.new_log_post - self.log_post + log_proposal_ratio):
            self._take()

    cdef void _jump(self) noexcept nogil:
        # Any fitted model, with a whole new vector from its proposal.
        if not self.chance[self.model] > 0:
            return
        cdef double back = self._log_proposal(self.model, self._whiten())
        cdef int m = categorical(self.rng, &self.cumulative[0], self.chance.shape[0])
        self._decide(back - self._propose(m, 0, self.student.draw_scale(m, self.rng)))

    cdef void _crank_nicolson(self) noexcept nogil:
        # These steps are reversible under the proposal's t distribution, so unlike a
        # random walk they need not shrink as the model grows.
        cdef int k, m = self.model, size = self.sizes[m]
        cdef double step = exp(-STEP_RANGE * uniform(self.rng) ** 2)
        if not self.chance[m] > 0:
            step /= sqrt(size * (1.0 + self.recursion.n_scored))
            for k in range(size):
                self.new_coef[k] = self.coef[k] + step * normal(self.rng)
            self.new_model = m
            self._decide(0)
            return
        cdef double squares = self._whiten(), dof = self.student.dof[m]
        cdef double keep = sqrt(1 - step * step)
        step *= sqrt((dof + squares) / 2 / gamma(self.rng, (dof + size) / 2))
        self._decide(self._log_proposal(m, squares) - self._propose(m, keep, step))

    cdef void _mark_shared(self, int large, int small) noexcept nogil:
        # Which terms of the large model the small one has; they are in sequence.
        cdef int k, side, at = self.recursion.n_fixed
        cdef Monomials* terms
        self._describe(large)
        for k in range(at):
            self.shared[k] = True
        for side in range(2):
            terms = &self.recursion.ma if side else &self.recursion.ar
            for k in range(terms.size):
                self.shared[at] = (
                    terms.degree[k] <= self.orders[small, 0]
                    and terms.var[k] < self.orders[small, 1 + side]
                )
                at += 1

    cdef void _birth_or_death(self) noexcept nogil:
        # Of a degree or a lag: this reaches every model.
        cdef int to[3]
        cdef int k, m, large, kept = 0, axis = below(self.rng, 3)
        cdef bint birth = below(self.rng, 2)
        cdef double x, sd, log_density = 0
        # Newborn coefficients have a scale between their prior's and the data's.
        cdef double shrink = (1.0 + self.recursion.n_scored) ** (-uniform(self.rng) / 2)
        for k in range(3):
            to[k] = self.orders[self.model, k]
        to[axis] += 1 if birth else -1
        for k in range(3):
            if not 0 <= to[k] < self.index.shape[k]:
                return
        m = self.index[to[0], to[1], to[2]]
        if m < 0:
            return
        large = m if birth else self.model
        self._mark_shared(large, self.model if birth else m)
        for k in range(self.sizes[large]):
            if self.shared[k]:
                self.new_coef[k if birth else kept] = self.coef[kept if birth else k]
                kept += 1
                continue
            sd = shrink * self.scale[k]
            if birth:
                self.new_coef[k] = sd * normal(self.rng)
            x = (self.new_coef[k] if birth else self.coef[k]) / sd
            log_density -= log(sd) + (log(2 * M_PI) + x * x) / 2
        self.new_model = m
        self._decide(-log_density if birth else log_density)

    def run(
        self, int moves, int[::1] models, double[::1] sigma2, double[:, ::1] coef
    ):
        """Fill one entry of each array after every ``moves`` moves.

        A row of ``coef`` is written only as far as its model has coefficients.
        """
        cdef Py_ssize_t i, n = models.shape[0]
        cdef int k, _
        cdef double pick, rate
        cdef double shape = self.noise_shape + self.recursion.n_scored / 2.0
        if sigma2.shape[0] != n or coef.shape[0] != n:
            raise ValueError("models, sigma2 and coef must be equally long")
        if coef.shape[1] < self.coef.shape[0]:
            raise ValueError(f"coef needs {self.coef.shape[0]} columns")
        with nogil:
            for i in range(n):
                for _ in range(moves):
                    pick = uniform(self.rng)
                    if pick < self.jump_share:
                        self._jump()
                    elif pick < self.jump_share + self.birth_share:
                        self._birth_or_death()
                    else:
                        self._crank_nicolson()
                models[i] = self.model
                rate = self.noise_rate + self.squares / 2
                sigma2[i] = rate / gamma(self.rng, shape)
                for k in range(self.sizes[self.model]):
                    coef[i, k] = self.coef[k]
