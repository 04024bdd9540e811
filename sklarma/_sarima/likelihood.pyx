"""Sums of products of the standardised one-step errors of (1, regressors, y).

For columns u and v with one-step errors e_u and e_v, of variance F under unit noise,

    u' V^-1 v = sum_t e_u[t] e_v[t] / F[t],    log |V| = sum_t log F[t]

where V is the covariance of the ARMA process. They are all that the likelihood needs
of the data. Only lower triangles are filled. Where the target has them, a weight
multiplies each term of the first sum, and a discount each term of the second. Its
penalties, which stand for a normal prior of the regressors, are added to the sums.

Without gaps, the covariance of the state (see kalman.pyx) falls by w w' / F in each
step, so it need not be kept. With g the covariance of y and the next state less phi y,
k = w[0] / F, and S the shift by one entry,

    F <- F - k w[0],    g <- g - k S w,    w <- S w - k g

These are Chandrasekhar's recursions (Morf, Sidhu and Kailath, 1974; Melard, 1984,
algorithm AS 197). Each step waits for the last, so several models run side by side in
SIMD lanes for little more than the cost of one.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, log, sqrt
from libc.string cimport memcpy, memset

from sklarma._numerics.pacf cimport pacf_to_coef
from sklarma._numerics.simd cimport (
    VEC_LANES, gather, lanes_of, simd_void, splat, vec, vec_abs
)
from sklarma._statespace.kalman cimport move
from .vector cimport DIFF, N_WIDTHS, SCALE, SEASONAL_DIFF, to_pacf


cdef extern from * nogil:
    """
    struct arima_job;
    SIMD_KERNEL(arima_filter, struct arima_job)
    """
    void arima_filter_dispatch(Job* job, bint portable) noexcept


include "../_statespace/stationary.pxi"

# Beyond this variance of the AR part, the autocovariances lose too many digits.
cdef double MAX_VARIANCE = 1e10
# F is at least 1. Below this, rounding has broken the filter.
cdef double MIN_ERROR_VARIANCE = 1 - 1e-5
# With w'w and F - 1 below these, the rest of the series cannot change the gain.
cdef double SETTLED_CHANGE = 1e-14, SETTLED_EXCESS = 1e-9
# F is multiplied up, to save logarithms, until the product passes this. It leaves
# room for CHECK_EVERY more steps.
cdef double MAX_PRODUCT = 1e50

cdef enum:
    # Steps between checks that the filter has settled, which cost about one step.
    CHECK_EVERY = 32
    # The highest order of a block, whose coefficients are kept on the stack.
    MAX_ORDER = 128


cdef struct Job "arima_job":
    int p, q, r, columns, count
    vec* phi
    vec* theta
    vec* work
    const double* y[BATCH]
    # BATCH pointers for each regressor, and the time before which all are zero.
    const double** x
    const Py_ssize_t* onsets
    const double* weights[BATCH]
    const double* discounts[BATCH]
    Py_ssize_t head[BATCH]
    Py_ssize_t end[BATCH]
    double* sums
    double* log_det


cdef struct Filter:
    # `variance`, `cross` and `change` are F, g and w.
    bint settled
    double logs[BATCH]
    vec* variance
    vec* determinant
    vec* cross
    vec* change
    vec* states
    vec* errors
    vec* gram


cdef inline simd_void add_regressors(
    Job* job, Filter* f, Py_ssize_t t, const vec* inverse_variance, const vec* counted
) noexcept nogil:
    # One step of the columns between the constant and y.
    cdef int i, j, r = job.r, last = job.columns - 1
    cdef vec x, scaled, weight = inverse_variance[0], share = counted[0]
    cdef vec* a
    f.errors[0] = splat(1) - f.states[0]
    f.errors[last] = gather(job.y, t) - f.states[r + 1]
    for j in range(1, last):
        if t < job.onsets[j - 1]:
            continue
        a = f.states + (j + 1) * (r + 1)
        x = gather(job.x + (j - 1) * BATCH, t)
        f.errors[j] = x - a[0]
        scaled = f.errors[j] * weight
        for i in range(r):
            a[i] = a[i + 1] + job.phi[i] * x + f.cross[i] * scaled
        scaled = f.errors[j] * share
        a = f.gram + j * job.columns
        for i in range(j + 1):
            a[i] = a[i] + f.errors[i] * scaled
        a = f.gram + last * job.columns
        a[j] = a[j] + f.errors[last] * scaled


cdef inline simd_void steps(
    Job* job, Filter* f, Py_ssize_t start, Py_ssize_t stop, bint settled
) noexcept nogil:
    cdef int i, r = job.r, corner = (job.columns - 1) * job.columns
    cdef Py_ssize_t t
    cdef const vec* phi = job.phi
    cdef vec* cross = f.cross
    cdef vec* change = f.change
    cdef vec* ones = f.states
    cdef vec* ys = f.states + r + 1
    cdef vec variance = f.variance[0], determinant = f.determinant[0], weight = splat(1)
    cdef vec cc = splat(0), cy = splat(0), yy = splat(0)
    cdef vec y, c_error, y_error, c_scaled, y_scaled, k, g, w, a, share
    for t in range(start, stop):
        if not settled:
            weight = splat(1) / variance
            if job.discounts[0]:
                f.variance[0] = variance
                for i in range(job.count):
                    f.logs[i] += job.discounts[i][t] * log(lanes_of(f.variance)[i])
            else:
                determinant = determinant * variance
            k = change[0] * weight
            # Once rounding has made F negative it must stay so, or it would recover
            # unseen, and leave negative squares in the sums.
            variance = variance - vec_abs(k * change[0])
        y = gather(job.y, t)
        share = weight * gather(job.weights, t) if job.weights[0] else weight
        if job.columns > 2:
            add_regressors(job, f, t, &weight, &share)
        c_error, y_error = splat(1) - ones[0], y - ys[0]
        c_scaled, y_scaled = c_error * weight, y_error * weight
        cc = cc + c_error * (c_error * share)
        cy = cy + y_error * (c_error * share)
        yy = yy + y_error * (y_error * share)
        for i in range(r):
            g, a = cross[i], phi[i]
            ones[i] = ones[i + 1] + a + g * c_scaled
            ys[i] = ys[i + 1] + a * y + g * y_scaled
            if not settled:
                w = change[i + 1]
                cross[i] = g - k * w
                change[i] = w - k * g
    f.variance[0], f.determinant[0] = variance, determinant
    f.gram[0] = f.gram[0] + cc
    f.gram[corner] = f.gram[corner] + cy
    f.gram[corner + job.columns - 1] = f.gram[corner + job.columns - 1] + yy


cdef inline Py_ssize_t filter_work(int r, int columns) noexcept nogil:
    return 2 + (2 + columns) * (r + 2) + columns * (columns + 1)


cdef inline simd_void filter_lanes "arima_filter"(Job* job) noexcept nogil:
    cdef int i, lane, r = job.r, size = job.columns * job.columns
    cdef Py_ssize_t t = 0, stop, last = 0, used = filter_work(r, job.columns)
    cdef Filter f
    cdef double* logs = f.logs
    cdef double* determinant
    cdef vec ar_variance
    f.settled = False
    memset(job.work, 0, used * sizeof(vec))
    f.determinant, f.variance, f.cross = job.work, job.work + 1, job.work + 2
    f.change = f.cross + r + 2
    f.states = f.change + r + 2
    f.errors = f.states + job.columns * (r + 2)
    f.gram = f.errors + job.columns
    stationary_column(
        job.phi, job.p, job.theta, job.q, f.variance, &ar_variance, job.work + used
    )
    for i in range(r):
        f.change[i] = job.phi[i] * f.variance[0] + f.cross[i]
    f.determinant[0], determinant = splat(1), lanes_of(f.determinant)
    for lane in range(job.count):
        last = max(last, job.end[lane])
        logs[lane] = 0

    # Lanes differ in where the head and the series end, so stop at each such place.
    while True:
        stop = last if f.settled else t + CHECK_EVERY
        for lane in range(job.count):
            if t == job.head[lane]:
                logs[lane], determinant[lane] = 0, 1
                for i in range(size):
                    job.sums[(2 * lane + 1) * size + i] = lanes_of(f.gram + i)[lane]
            if t == job.end[lane]:
                for i in range(size):
                    job.sums[2 * lane * size + i] = lanes_of(f.gram + i)[lane]
                job.log_det[lane] = logs[lane] + log(determinant[lane])
                if not (
                    0 < lanes_of(&ar_variance)[lane] < MAX_VARIANCE
                    and lanes_of(f.variance)[lane] > MIN_ERROR_VARIANCE
                ):
                    job.log_det[lane] = INFINITY
            if determinant[lane] > MAX_PRODUCT:
                logs[lane] += log(determinant[lane])
                determinant[lane] = 1
            if t < job.head[lane]:
                stop = min(stop, job.head[lane])
            elif t < job.end[lane]:
                stop = min(stop, job.end[lane])
        if t == last:
            return
        if f.settled:
            steps(job, &f, t, stop, True)
        else:
            steps(job, &f, t, stop, False)
            check_settled(job, &f)
        t = stop


cdef inline simd_void check_settled(Job* job, Filter* f) noexcept nogil:
    cdef int i, lane
    cdef vec total = splat(0), excess = f.variance[0] - splat(1)
    for i in range(job.r):
        total = total + f.change[i] * f.change[i]
    f.settled = True
    for lane in range(job.count):
        if (
            lanes_of(&total)[lane] > SETTLED_CHANGE
            or fabs(lanes_of(&excess)[lane]) > SETTLED_EXCESS
        ):
            f.settled = False


cdef inline int multiply_out(
    const double* point, const int* offsets, int block, int period, double* out,
    int step,
) noexcept nogil:
    # Add the AR (block 0) or MA (block 1) lags of a model to zeros; return how many.
    cdef double pacf[MAX_ORDER]
    cdef double short[MAX_ORDER]
    cdef double seasonal[MAX_ORDER]
    cdef int i, k, p = <int> point[block], seasonal_p = <int> point[block + 2]
    cdef double sign = -1 if block else 1
    for i in range(p):
        pacf[i] = to_pacf(point[offsets[block] + i])
    pacf_to_coef(pacf, p, short)
    for k in range(seasonal_p):
        pacf[k] = to_pacf(point[offsets[block + 2] + k])
    pacf_to_coef(pacf, seasonal_p, seasonal)
    for i in range(p):
        out[i * step] = sign * short[i]
    for k in range(seasonal_p):
        out[((k + 1) * period - 1) * step] += sign * seasonal[k]
        for i in range(p):
            out[((k + 1) * period + i) * step] -= sign * seasonal[k] * short[i]
    return p + period * seasonal_p


cdef double eliminate(double* gram, int n, int first, int count) noexcept nogil:
    # Regress `count` columns, from `first`, out of the last one and those before
    # `first`. Returns the log determinant of their own matrix.
    cdef int i, j, k
    cdef double pivot, ratio, log_det = 0
    cdef double* last = gram + (n - 1) * n
    cdef const double* own
    for k in range(first + count - 1, first - 1, -1):
        own, pivot = gram + k * n, gram[k * n + k]
        if not pivot > 0:
            return INFINITY
        log_det += log(pivot)
        for i in range(k):
            ratio = own[i] / pivot
            for j in range(i + 1):
                gram[i * n + j] -= ratio * own[j]
            last[i] -= ratio * last[k]
        last[n - 1] -= last[k] * last[k] / pivot
    return log_det


@cython.final
cdef class CrossProducts:
    """Work space for one thread, on the data of a `Target`.

    The columns filtered are the constant, the regressors, the events that a point
    includes, a dummy for each gap, and y. Events and dummies are then integrated out.
    `portable` turns off the choice of instructions at run time.
    """

    def __init__(self, target, bint portable=False):
        p, q, seasonal_p, seasonal_q = target.limits
        self.series, self.gaps, self.portable = target.series, target.gaps, portable
        self.n_scales, self.head = len(target.scales), target.head
        self.period, self.offsets = target.period, target.offsets
        self.weights, self.discounts = target.weights, target.discounts
        self.dummies, self.n_events = len(target.filled), len(target.events)
        self.head_dummies = sum([time < target.head for time in target.filled])
        self.precisions, self.penalties = target.events.precisions, target.penalties
        self.times = np.asarray(target.events.times, dtype=np.intp)
        n, wide = self.series.shape[3], self.series.shape[2] - self.n_scales + 2
        padded = n + 2 + self.period
        self.columns = wide - self.dummies - self.n_events
        if not (
            self.series.shape[0] == (1 if self.gaps else 3)
            and self.series.shape[1] == (1 if self.gaps else 2)
            and self.columns >= 2
            and 0 <= self.head < n
            and 0 <= min(target.limits) <= max(target.limits) <= MAX_ORDER
            and np.shape(target.weights) in ((), (self.n_scales, padded))
            and np.shape(target.discounts) in ((), (padded,))
            and np.shape(target.penalties)
            in ((), (self.n_scales, self.columns, self.columns))
            and self.n_events <= MAX_EVENTS
            and self.precisions.shape[0] == self.n_events
            and self.precisions.shape[1] == N_WIDTHS + 1
        ):
            raise ValueError("The target's arrays do not fit together.")
        r = 3 + max(p + self.period * (seasonal_p + 1), q + self.period * seasonal_q)
        self.capacity = r
        self.sums = np.zeros((BATCH, 2, self.columns, self.columns))
        self.wide = np.zeros((BATCH, 2 * wide * wide))
        self.zeros = np.zeros(n if self.n_events else 1)
        self.pointers = np.zeros(BATCH * wide, dtype=np.uintp)
        self.onsets = np.zeros(wide, dtype=np.intp)
        size = 2 * (r + 2) + filter_work(r, wide) + stationary_work(r)
        work = np.empty(BATCH * size + 8)
        # Aligned to a cache line.
        self.work = work[-work.ctypes.data % 64 // 8:]
        if self.gaps:
            self.kalman = Kalman(r)

    cdef void compute(self, double** points, int count) noexcept nogil:
        cdef int j, k, most = 0
        for k in range(count):
            self.n_included[k] = 0
            for j in range(self.n_events):
                if points[k][self.offsets[4] + j]:
                    self.included[k][self.n_included[k]] = j
                    self.n_included[k] += 1
            most = max(most, self.n_included[k])
        self.width = self.columns + most + self.dummies
        for k in range(count):
            if self.gaps:
                self.with_gaps(points[k], k)
            elif k % VEC_LANES == 0:
                self.in_lanes(points + k, k, min(count - k, <int> VEC_LANES))
            self.integrate_out(points[k], k)

    cdef double* matrices(self, int slot) noexcept nogil:
        return &self.wide[0, 0] + 2 * slot * self.width * self.width

    cdef void point_at_columns(
        self, int slot, int lane, int d, int seasonal_d
    ) noexcept nogil:
        # Set one lane of `pointers`; a point with fewer events gets columns of zeros.
        cdef const double** x = <const double**> &self.pointers[lane]
        cdef int j, source, n_x = self.columns - 2, most = self.width - self.columns
        cdef Py_ssize_t onset
        most -= self.dummies
        for j in range(self.width - 2):
            onset, source = 0, j if j < n_x else j - most
            if n_x + self.n_included[slot] <= j < n_x + most:
                x[j * BATCH], onset = &self.zeros[0], self.series.shape[3]
            else:
                if n_x <= j < n_x + most:
                    source = self.included[slot][j - n_x]
                    onset = self.times[source] - d - seasonal_d * self.period
                    source += n_x + self.dummies
                x[j * BATCH] = &self.series[d, seasonal_d, self.n_scales + source, 0]
            self.onsets[j] = min(self.onsets[j], onset) if lane else onset

    cdef void in_lanes(self, double** points, int first, int count) noexcept nogil:
        cdef Job job
        cdef int lane, d, seasonal_d, lost, scale
        cdef const double* point
        cdef double* ar
        cdef double* ma
        job.phi = <vec*> &self.work[0]
        job.theta = job.phi + self.capacity + 2
        job.work = job.theta + self.capacity + 2
        memset(job.phi, 0, 2 * (self.capacity + 2) * sizeof(vec))
        job.p, job.q, job.columns = 0, 0, self.width
        for lane in range(VEC_LANES):
            point = points[lane if lane < count else 0]
            ar, ma = lanes_of(job.phi) + lane, lanes_of(job.theta + 1) + lane
            lanes_of(job.theta)[lane] = 1
            job.p = max(job.p, multiply_out(
                point, self.offsets, 0, self.period, ar, VEC_LANES
            ))
            job.q = max(job.q, multiply_out(
                point, self.offsets, 1, self.period, ma, VEC_LANES
            ))
            d, seasonal_d = <int> point[DIFF], <int> point[SEASONAL_DIFF]
            lost, scale = d + seasonal_d * self.period, <int> point[SCALE]
            job.y[lane] = &self.series[d, seasonal_d, scale, 0]
            self.point_at_columns(first + lane * (lane < count), lane, d, seasonal_d)
            job.weights[lane] = job.discounts[lane] = NULL
            if self.weights is not None:
                job.weights[lane] = &self.weights[scale, lost]
            if self.discounts is not None:
                job.discounts[lane] = &self.discounts[lost]
            job.head[lane] = self.head - lost
            job.end[lane] = self.series.shape[3] - lost
        job.r, job.count = max(job.p, job.q + 1), count
        job.x, job.onsets = <const double**> &self.pointers[0], &self.onsets[0]
        job.sums, job.log_det = self.matrices(first), self.log_det + first
        arima_filter_dispatch(&job, self.portable)

    cdef void integrate_out(self, const double* point, int slot) noexcept nogil:
        # An event's size has a normal prior, and a dummy's a flat one, which makes its
        # row a missing one, exactly.
        cdef int i, j, part, count, last = self.columns - 1, n = self.width
        cdef int most = n - self.columns - self.dummies
        cdef double* gram
        cdef double log_det, precision
        for part in range(2):
            gram = self.matrices(slot) + part * n * n
            for i in range(most):
                precision = 1
                if i < self.n_included[slot]:
                    j = self.included[slot][i]
                    precision = self.precisions[j, <int> point[self.offsets[4] + j]]
                gram[(last + i) * (n + 1)] += precision
            count = most + (self.head_dummies if part else self.dummies)
            if count:
                log_det = eliminate(gram, n, last, count)
                if part and log_det < INFINITY:
                    log_det = -log_det
                self.log_det[slot] += log_det
            for i in range(self.columns):
                for j in range(i + 1):
                    self.sums[slot, part, i, j] = gram[
                        (i if i < last else n - 1) * n + (j if j < last else n - 1)
                    ]
        for i in range(0 if self.penalties is None else self.columns):
            for j in range(i + 1):
                self.sums[slot, 0, i, j] += self.penalties[<int> point[SCALE], i, j]

    cdef void draw_sizes(
        self, int slot, const double* beta, double sigma, const double* noise,
        double* out,
    ) noexcept nogil:
        # Draw the events' sizes given the constant and the coefficients in `beta`.
        cdef int i, j, k, n = self.width, first = self.columns - 1
        cdef const double* gram = self.matrices(slot)
        cdef const double* own
        cdef double left
        for k in range(self.n_included[slot]):
            own, left = gram + (first + k) * n, gram[(n - 1) * n + first + k]
            for i in range(first):
                left -= own[i] * beta[i]
            for i in range(k):
                left -= own[first + i] * out[self.included[slot][i]]
            j = self.included[slot][k]
            out[j] = (left + sigma * noise[j] * sqrt(own[first + k])) / own[first + k]

    cdef void with_gaps(self, const double* point, int slot) noexcept nogil:
        # The full Kalman filter, on the series before differencing.
        cdef int i, j, columns = self.width, width = self.capacity + 1
        cdef int d = <int> point[DIFF], seasonal_d = <int> point[SEASONAL_DIFF]
        cdef Py_ssize_t t, n = self.series.shape[3], size = columns * columns
        cdef double* ar = &self.work[0]
        cdef double* ma = ar + width
        cdef double* errors = ma + width
        cdef double* states = errors + columns
        cdef double* gram = self.matrices(slot)
        cdef const double* y = &self.series[0, 0, <int> point[SCALE], 0]
        cdef const double** x = <const double**> &self.pointers[0]
        cdef double slope = 1.0 / self.period if seasonal_d else 1.0
        cdef double variance, value, error, weight, determinant = 1, logs = 0
        cdef double* a
        cdef bint seen
        memset(ar, 0, ((2 + columns) * width + columns) * sizeof(double))
        memset(gram, 0, size * sizeof(double))
        i = multiply_out(point, self.offsets, 0, self.period, ar, 1)
        j = multiply_out(point, self.offsets, 1, self.period, ma, 1)
        self.kalman.load(ar, i, ma, j)
        self.point_at_columns(slot, 0, 0, 0)
        self.log_det[slot] = INFINITY
        if not 0 < self.kalman.start(d + seasonal_d * self.period) < MAX_VARIANCE:
            return
        self.kalman.integrate(d, seasonal_d, self.period)
        for t in range(n):
            if t == self.head:
                determinant, logs = 1, 0
                memcpy(gram + size, gram, size * sizeof(double))
            seen = y[t] == y[t]
            variance = self.kalman.step(seen)
            for j in range(columns):
                a = states + j * width
                if not seen:
                    value = a[0]
                elif j == 0:
                    value = slope * t if d + seasonal_d else 1
                else:
                    value = y[t] if j == columns - 1 else x[(j - 1) * BATCH][t]
                errors[j] = error = value - a[0]
                move(a, self.kalman.phi, self.kalman.gain, self.kalman.r, value, error)
            if seen and variance < INFINITY:
                if not variance > MIN_ERROR_VARIANCE:
                    return
                weight = 1 / variance
                if self.weights is not None:
                    weight *= self.weights[<int> point[SCALE], t]
                if self.discounts is None:
                    determinant *= variance
                else:
                    logs += self.discounts[t] * log(variance)
                for i in range(columns):
                    for j in range(i + 1):
                        gram[i * columns + j] += errors[i] * errors[j] * weight
                if determinant > MAX_PRODUCT:
                    logs, determinant = logs + log(determinant), 1
        self.log_det[slot] = logs + log(determinant)
