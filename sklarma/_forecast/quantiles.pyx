"""Quantiles of a mixture of normal laws on several Box-Cox scales.

The quantile x at a level q solves sum_k w_k Phi((g_k(x) - m_k) / s_k) = q, where law k
has weight w_k, mean m_k and deviation s_k on the scale g_k.
"""

import numpy as np

from libc.math cimport INFINITY, M_SQRT1_2, copysign, erfc, exp, fabs, log, pow, sqrt

# The standard normal density at zero.
cdef double PEAK = 0.3989422804014327


def solve(
    const double[:, ::1] scales,
    const int[::1] counts,
    const double[:, ::1] means,
    const double[:, ::1] deviations,
    const double[:, ::1] weights,
    const double[:, ::1] guesses,
    double level,
):
    """Return the quantile of each row, by Halley's method on the log of the tail.

    A row of `scales` is (power, unit, center, std, origin, ceiling), and has the next
    `counts` columns of the other arrays. `guesses` are the quantiles of the parts.
    """
    cdef Py_ssize_t t, k, n = means.shape[0], size = means.shape[1]
    if not (
        scales.shape[0] == counts.shape[0]
        and scales.shape[1] == 6
        and 0 < np.min(counts) and np.sum(counts) == size
        and n == deviations.shape[0] == weights.shape[0] == guesses.shape[0]
        and size == deviations.shape[1] == weights.shape[1] == guesses.shape[1]
    ):
        raise ValueError("The arrays do not describe the same mixture.")
    cdef double[::1] out = np.empty(n)
    cdef double side = 1 if level < 0.5 else -1, tail = min(level, 1 - level)
    cdef double x, low, high, mass, density, bend, miss, rate, step
    cdef int _
    with nogil:
        for t in range(n):
            low, high, x = guesses[t, 0], guesses[t, 0], 0
            for k in range(size):
                low, high = min(low, guesses[t, k]), max(high, guesses[t, k])
                x += guesses[t, k] * weights[t, k]
            x = min(max(x, low), high)
            for _ in range(300):
                if high - low <= 1e-15 * fabs(x):
                    break
                mass = beyond(
                    scales, counts, &means[t, 0], &deviations[t, 0], &weights[t, 0],
                    x, side, &density, &bend,
                )
                if side * (mass - tail) < 0:
                    low = x
                else:
                    high = x
                miss = log(mass / tail)
                rate = side * density / mass
                # Where the curvature would change Newton's step by half, it misleads.
                bend = 0.5 * miss * (bend / (density * rate) - 1)
                step = x - miss / (rate * (1 - bend if fabs(bend) < 0.5 else 1))
                # At a cusp the density is so large that the step is lost.
                if low <= step <= high and (step != x or fabs(miss) < 1e-12):
                    x = step
                    # The error after this step is about the cube of the last.
                    if fabs(miss) < 3e-4 and fabs(bend) < 3e-4:
                        break
                elif high > 100 * low > 0:
                    x = sqrt(low) * sqrt(high)
                else:
                    x = 0.5 * (low + high)
            out[t] = x
    return np.asarray(out)


cdef inline double beyond(
    const double[:, ::1] scales,
    const int[::1] counts,
    const double* means,
    const double* deviations,
    const double* weights,
    double x,
    double side,
    double* density,
    double* bend,
) noexcept nogil:
    # The parts' mass below x (side 1) or above it (side -1), and their density there;
    # `bend` is the slope of the density.
    cdef Py_ssize_t i, _, k = 0
    cdef double power, u, w, slope, curve, room, z, inverse, own, mass = 0
    density[0] = bend[0] = 0
    for i in range(scales.shape[0]):
        power, u = scales[i, 0], (x - scales[i, 4]) / scales[i, 1]
        if power == 1:
            w, slope, curve = u, 1, 0
        elif power == 0:
            if not (u > 1e-150 and x < scales[i, 5]):
                for _ in range(counts[i]):
                    mass += weights[k] * ((u > 1e-150) == (side > 0))
                    k += 1
                continue
            w, slope, curve = log(u), 1 / u, -1 / (u * u)
            if scales[i, 5] < INFINITY:
                room = scales[i, 5] - x
                w, slope = w - log(room), slope + scales[i, 1] / room
                curve += (scales[i, 1] / room) ** 2
        else:
            w = pow(max(fabs(u), 1e-200), power)
            w, slope = (copysign(w, u) - 1) / power, w / max(fabs(u), 1e-200)
            curve = (power - 1) * slope / u
        w = (w - scales[i, 2]) / scales[i, 3]
        # The derivative of w by x, and that of its logarithm.
        curve /= slope * scales[i, 1]
        slope /= scales[i, 1] * scales[i, 3]
        for _ in range(counts[i]):
            inverse = 1 / deviations[k]
            z = (w - means[k]) * inverse
            mass += 0.5 * weights[k] * erfc(-side * z * M_SQRT1_2)
            own = PEAK * weights[k] * exp(-0.5 * z * z) * inverse * slope
            density[0] += own
            bend[0] += own * (curve - z * inverse * slope)
            k += 1
    return mass
