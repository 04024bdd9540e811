"""How the regressions take in a row, forget, and keep their prior in scale.

This is recursive least squares with exponential forgetting lambda, on past residuals
as regressors (extended least squares)::

    V <- lambda (V + w r r'),    r = [z, y]

V is held as U'DU and changed by Givens rotations; see `_numerics/linalg.pxd`. The
weight w is 1 unless lags were guessed. The prior enters as rows with one regressor.
"""

from libc.math cimport fabs, sqrt

from sklarma._numerics.linalg cimport Index, givens_update

from .columns cimport LEAST_VARIANCE, Column, mean_square, variation
from .filters cimport Filters
from .regression cimport Regression, pivot, place, target, term

# Prior precisions, for series and regressors scaled by their whole variation.
cdef double REGRESSOR_PRECISION = 0.25
cdef double CONSTANT_PRECISION = 0.01
# What is taken out of a prior leaves its rounding error, which the rest must outweigh.
cdef double LEAST_SHARE = 1e-13
# How many rows a constant is worth once another series has begun.
cdef double LOOSE_ROWS = 4
# The prior is reset once it is off by this factor, which no simple fraction ties.
cdef double SLACK = 1.2840254166877414
# Rounding error, relative to a series' mean square, is the least noise there can be.
cdef double RESOLUTION = 1e-24
# Residuals used as lags are dropped once they are twice the size of today's noise.
cdef double STALE_SHOCKS = 4


cdef inline bint near(double held, double wanted) noexcept nogil:
    return held < SLACK * wanted and wanted < SLACK * held


cdef void loosen_constants(Learner bank) noexcept nogil:
    """Leave the constants only a few rows' worth of evidence, as a series begins.

    So far its lags stood at its first value, and the other series' constants made up
    for that. The constant comes first in a factor, so the rest of it stands.
    """
    cdef Index f, g
    for f in range(bank.n_joint):
        for g in range(bank.n_groups if bank.size(f) > bank.n_fixed else 0):
            bank.factor[f, g, 0, 0] = min(bank.factor[f, g, 0, 0], LOOSE_ROWS)


cdef class Learner(Filters):
    """Filters whose regressions can change."""

    def __init__(self, state):
        Filters.__init__(self, state)
        self.lag_precision, self.persistence = state.lag_precision, state.persistence
        if state.lag_precision.shape != state.lags.shape:
            raise ValueError("The arrays of the state do not fit together.")

    cdef void learn(self, Index f, bint first) noexcept nogil:
        """Add the row to the regressions of the series present, and let them forget."""
        cdef Index a, g, i, j, m = self.m
        cdef double lag_variance
        cdef Regression* r
        for j in range(m):
            self.signs[j] = 0
        for a in range(min(self.n_present, self.groups(f))):
            g = self.present[a]
            r = self.regression(f, g)
            for i in range(r.d):
                self.row[i] = self.z[term(r, i)]
            for j in range(r.width - r.d):
                self.row[r.d + j] = self.x[j] if self.x[j] == self.x[j] else 0
            self.row[target(r, g)] = self.x[g]
            # A row whose lags are guesses is noisier, so it counts for less.
            lag_variance = self.total[g, g] - self.noise[g, g]
            self._add(f, g, 1 / (1 + lag_variance / self.sigma[g, g]))
            for i in range(r.d):
                pivot(r, i)[0] *= self.forgetting
                r.ridge[i] *= self.forgetting
                r.max_ridge[i] *= self.forgetting
        self._add_squares(f, self.forgetting)
        for a in range(self.n_present):
            j = self.present[a]
            # With a constant to learn, the first value tells nothing about the noise.
            if not self.centre or (self.column(j).weight and not first):
                self.counts[f, j] = self.forgetting * (self.counts[f, j] + 1)
            self.shock_squares[f, j] = self.forgetting * (
                self.shock_squares[f, j] + self.errors[j] ** 2 / (1 + self.leverage[j])
            )

    cdef void _add(self, Index f, Index g, double weight) noexcept nogil:
        """Absorb `row` in one factor, and note the standardised errors."""
        cdef Index j = g
        cdef Regression* r = self.regression(f, g)
        cdef double left = sqrt(fabs(givens_update(
            r.factor, r.stride, r.d, r.width, &self.row[0], weight
        )))
        while j < self.m:
            self.errors[j] = left * self.row[target(r, j)]
            self.signs[j] = 1 if weight > 0 else -1
            j += r.series_step

    cdef void _add_squares(self, Index f, double keep) noexcept nogil:
        """Add the noted errors to the sums of squares and products."""
        cdef Index i, j
        cdef double error, old
        for i in range(self.m):
            if self.signs[i] == 0:
                continue
            error = self.signs[i] * self.errors[i]
            for j in range(self.m):
                if self.signs[j] == self.signs[i]:
                    old = self.squares[f, i, j]
                    self.squares[f, i, j] = keep * max(
                        old + error * self.errors[i], old / 4
                    )
                    self.cross[f, i, j] = keep * (
                        self.cross[f, i, j] + error * self.errors[j]
                    )

    cdef void adapt(self) noexcept nogil:
        """Keep the prior at its strength in the units of the noise seen so far.

        This makes it free of the data's units, and under forgetting it stops the
        coefficients' covariance from winding up.
        """
        cdef Index f, j
        cdef double noise
        for j in range(self.m):
            self.level[j] = mean_square(self.column(j))
            self.variance[j] = variation(self.column(j), self.centre)
        for j in range(self.n_present if self.centre else 0):
            if self.column(self.present[j]).weight == 1:
                loosen_constants(self)
        for f in range(self.n_filters):
            self._adapt(f)
            for j in range(self.m if self.orders[f, 1] else 0):
                noise = self.squares[f, j, j] + self.scale[f, j]
                if self.shock_squares[f, j] > STALE_SHOCKS * noise:
                    self._drop_residuals(f)

    cdef void _drop_residuals(self, Index f) noexcept nogil:
        """Make it as if all residuals used as regressors so far had been zero.

        Those from before a strong trend or regressor was learned dwarf the noise,
        and would pin the MA coefficients down for good. They come last in the
        factor, so the rest of it stands.
        """
        cdef Index g, i, j, a, m = self.m
        cdef Regression* r
        for i in range(self.n_fixed + m * self.orders[f, 0], self.size(f)):
            for j in range(m):
                r = self.regression(f, j)
                a = place(r, i)
                self.signs[j], self.shock_squares[f, j] = a >= 0, 0
                if a >= 0:
                    self.errors[j] = sqrt(pivot(r, a)[0])
                    self.errors[j] *= r.factor[a * r.stride + target(r, j)]
            self._add_squares(f, 1)
            self.lags[f, i - self.n_fixed] = 0
            for g in range(self.groups(f)):
                r = self.regression(f, g)
                a = place(r, i)
                if a < 0:
                    continue
                for j in range(a):
                    r.factor[j * r.stride + a] = 0
                for j in range(r.d, r.width):
                    r.factor[a * r.stride + j] = 0
                pivot(r, a)[0] = r.ridge[a]

    cdef void _adapt(self, Index f) noexcept nogil:
        cdef Index i, j, lag, m = self.m
        cdef double scale, wanted, level_share = 1, noise_share = 1
        cdef Column* column
        for j in range(m):
            column = self.column(j)
            if self.known:
                self.scale[f, j] = max(1.0, RESOLUTION * self.level[j])
            elif column.scaled and self.counts[f, j] > 0:
                scale = self.squares[f, j, j] / self.counts[f, j]
                scale = max(scale, RESOLUTION * self.level[j], LEAST_VARIANCE)
                # A series that is stuck keeps the scale it had.
                if column.moved or scale > self.scale[f, j]:
                    self.scale[f, j] = scale
            scale = self.scale[f, j]
            level_share = min(level_share, scale / max(self.level[j], scale))
            noise_share = min(noise_share, scale / max(self.variance[j], scale))
        if self.centre:
            self._set_prior(f, 0, CONSTANT_PRECISION * level_share)
        for i in range(self.k):
            wanted = REGRESSOR_PRECISION * noise_share * self.x_variance[i]
            self._set_prior(f, self.centre + i, wanted)
        for lag in range(self.orders[f, 0] + self.orders[f, 1]):
            for j in range(m):
                i = lag * m + j
                wanted = self.lag_precision[f, i] * self.scale[f, j]
                i += self.n_fixed
                if self.groups(f) > 1 or not near(self.ridge[f, 0, i], wanted):
                    self._set_prior(f, i, wanted)

    cdef void _set_prior(self, Index f, Index i, double wanted) noexcept nogil:
        """Bring the prior precision of z[i] to `wanted`, by a row of its own."""
        cdef Index a, b, j
        cdef double held, goal, change
        cdef bint changed = False
        cdef Regression* r
        for a in range(min(self.n_present, self.groups(f))):
            r = self.regression(f, self.present[a])
            b = place(r, i)
            if b < 0:
                continue
            held = r.ridge[b]
            goal = max(wanted, LEAST_SHARE * r.max_ridge[b])
            if near(held, goal):
                continue
            if not changed:
                changed = True
                for j in range(self.m):
                    self.signs[j] = 0
            # Taking out at most half is as stable as adding.
            change = max(goal - held, -held / 2)
            for j in range(r.width):
                self.row[j] = j == b
            if self.orders[f, 0] and 0 <= i - self.n_fixed < self.m:
                self.row[target(r, i - self.n_fixed)] = self.persistence
            self._add(f, self.present[a], change)
            r.ridge[b] = held + change
            r.max_ridge[b] = max(r.max_ridge[b], held + change)
        if changed:
            self._add_squares(f, 1)
