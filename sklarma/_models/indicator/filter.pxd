# The model's filter, for eight sets of parameters side by side. One set alone would
# leave the processor waiting for each shock before it could start on the next.
#
# The state is the last p values and the last q gated shocks. While nothing is missing
# it is known exactly. After a gap it has a covariance, in units of the noise
# variance, and the gate is a probability: a Kalman step then matches two moments,
# until the uncertainty has died away.

from libc.math cimport M_SQRT1_2, erfc, fabs, sqrt

from sklarma._numerics.simd cimport PACK_LANES, Pack, at_least, pack, pack_abs

cdef extern from *:
    # A state known to this variance, in units of the noise's, counts as known exactly.
    const double SETTLED "1e-4"
    # A normal shock is never this many deviations from its mean.
    const double CERTAIN "4.0"

cdef enum:
    LANES = 8
    PACKS = LANES // PACK_LANES
    MAX_STATE = 32

cdef struct Lanes:
    int p
    int q
    bint uncertain  # Some lane has a covariance or an undecided gate.
    double blur  # A variance added to each shock as its gate sees it; 0 in the model.
    Pack radius[PACKS]  # The square root of the threshold.
    Pack scale[PACKS]  # The noise's standard deviation; only gaps need it.
    Pack gate[PACKS]  # The probability that the coming shock is let through.
    Pack value[PACKS]  # In: the observation less its regression.
    Pack mean[PACKS]  # Out: its prediction.
    Pack variance[PACKS]  # Out of a Kalman step: its variance over the noise's.
    Pack coef[MAX_STATE][PACKS]
    Pack state[MAX_STATE][PACKS]
    Pack cov[MAX_STATE][MAX_STATE][PACKS]


cdef inline double* each(Pack* packs) noexcept nogil:
    return <double*> packs


cdef inline Pack passes(Pack shock, Pack radius) noexcept nogil:
    return at_least(pack_abs(shock), radius)


cdef inline void exact_step(Lanes* s, int p, int q) noexcept nogil:
    cdef int i, k
    cdef Pack shock, held
    cdef Pack[PACKS] mean, newer
    for k in range(PACKS):
        mean[k] = pack(0)
        newer[k] = s.value[k]
    for i in range(p + q):
        for k in range(PACKS):
            held = s.state[i][k]
            mean[k] += s.coef[i][k] * held
            s.state[i][k] = newer[k]
            newer[k] = held
    for k in range(PACKS):
        shock = s.value[k] - mean[k]
        if q > 0:
            s.state[p][k] = s.gate[k] * shock
        s.gate[k] = passes(shock, s.radius[k])
        s.mean[k] = mean[k]


cdef inline double chance(double shock, double std, double radius) noexcept nogil:
    # The probability that a normal shock passes.
    cdef double size = fabs(shock), result
    if radius == 0 or fabs(size - radius) >= CERTAIN * std:
        return size >= radius
    result = 0.5 * erfc((radius - size) * M_SQRT1_2 / std)
    if radius + size < CERTAIN * std:
        result += 0.5 * erfc((radius + size) * M_SQRT1_2 / std)
    return result


cdef inline void kalman_step(Lanes* s, bint observed) noexcept nogil:
    cdef int i, j, k, p = s.p, q = s.q, size = s.p + s.q
    cdef double gate
    cdef Pack total
    cdef Pack[PACKS] weight, shock, gain, trace
    # Covariances of the next state with the coming value.
    cdef Pack[MAX_STATE + 1][PACKS] link

    for k in range(PACKS):
        s.mean[k] = weight[k] = shock[k] = trace[k] = pack(0)
        s.variance[k] = pack(1)
    for i in range(size):
        for k in range(PACKS):
            gain[k] = pack(0)
        for j in range(size):
            for k in range(PACKS):
                gain[k] += s.cov[i][j][k] * s.coef[j][k]
        for k in range(PACKS):
            link[i + 1][k] = gain[k]
            s.variance[k] += gain[k] * s.coef[i][k]
            s.mean[k] += s.state[i][k] * s.coef[i][k]
    for k in range(PACKS):
        link[0][k] = s.variance[k]
        link[p][k] = s.gate[k]
        if observed:
            weight[k] = pack(1) / s.variance[k]
            shock[k] = (s.value[k] - s.mean[k]) * weight[k]

    # Age the state by one lag and condition it on the value, in one pass.
    for i in range(size - 1, 0, -1):
        for k in range(PACKS):
            s.state[i][k] = s.state[i - 1][k] + link[i][k] * shock[k]
            gain[k] = link[i][k] * weight[k]
        for j in range(i, 0, -1):
            for k in range(PACKS):
                total = s.cov[i - 1][j - 1][k] - gain[k] * link[j][k]
                s.cov[i][j][k] = s.cov[j][i][k] = total
    for k in range(PACKS if q > 0 else 0):
        s.state[p][k] = s.gate[k] * shock[k]
        for j in range(size):
            s.cov[p][j][k] = s.cov[j][p][k] = -s.gate[k] * weight[k] * link[j][k]
        s.cov[p][p][k] += s.gate[k]
        # An undecided gate matters as much as the shock is large.
        total = shock[k] / s.scale[k]
        total = total * total - weight[k]
        s.cov[p][p][k] += s.gate[k] * (pack(1) - s.gate[k]) * total
    for k in range(PACKS if p > 0 else 0):
        s.state[0][k] = s.value[k] if observed else s.mean[k]
        for j in range(size):
            s.cov[0][j][k] = s.cov[j][0][k] = pack(0) if observed else link[j][k]

    for i in range(size):
        for k in range(PACKS):
            trace[k] += s.cov[i][i][k]
    s.uncertain = s.blur > 0
    for k in range(LANES):
        gate = chance(
            each(shock)[k],
            each(s.scale)[k] * sqrt(fabs(1 - each(weight)[k]) + s.blur),
            each(s.radius)[k],
        )
        each(s.gate)[k] = gate
        s.uncertain |= each(trace)[k] >= SETTLED or 0 < gate < 1
        if each(trace)[k] < SETTLED and each(trace)[k] != 0:
            for i in range(size):
                for j in range(size):
                    each(s.cov[i][j])[k] = 0
