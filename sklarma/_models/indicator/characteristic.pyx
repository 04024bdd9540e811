"""The characteristic function of a weighted sum of shocks and gated shocks.

A shock's weight depends on whether the one before it was small or large. Let phi_s(w)
and phi_l(w) be E cos(w e) over the small and the large shocks. From the oldest shock
on, the pair (small, large) of partial expectations is multiplied by

    | phi_s(shut[j])  phi_s(opened[j]) |
    | phi_l(shut[j])  phi_l(opened[j]) |

and the result is its sum: the forward recursion of a two-state hidden Markov model.
"""

from libc.math cimport fabs

import numpy as np


cdef inline (double, double) look_up(
    const double[:, ::1] table, double position
) noexcept nogil:
    # Cubic Hermite interpolation of both functions.
    cdef Py_ssize_t last = table.shape[0] - 2
    cdef Py_ssize_t i = <Py_ssize_t> position if position < last else last
    cdef double u = position - i, v = 1 - u
    cdef double near = v * v * (1 + 2 * u), far = 1 - near
    cdef double leave = u * v * v, arrive = -u * u * v
    return (
        near * table[i, 0] + far * table[i + 1, 0]
        + leave * table[i, 2] + arrive * table[i + 1, 2],
        near * table[i, 1] + far * table[i + 1, 1]
        + leave * table[i, 3] + arrive * table[i + 1, 3],
    )


def expected_cosine(
    const double[:, ::1] shut,
    const double[:, ::1] opened,
    const double[:, ::1] table,
    double spacing,
):
    """Return ``E cos(sum(w[j] * e[j]))`` for each row, the newest shock first.

    ``w[j]`` is ``opened[j]`` if the shock before ``e[j]`` was large, else ``shut[j]``.
    Row ``i`` of ``table`` holds ``E cos(i * spacing * e)`` over the small shocks, the
    same over the large ones, and the derivatives of both in ``i``.
    """
    if shut.shape[0] != opened.shape[0] or shut.shape[1] != opened.shape[1]:
        raise ValueError("shut and opened must have the same shape")
    if table.shape[0] < 2 or table.shape[1] != 4 or not spacing > 0:
        raise ValueError("table needs two rows or more, four columns and a spacing")
    cdef Py_ssize_t i, j
    cdef double small, large, density = 1 / spacing
    cdef (double, double) if_shut, if_open
    result = np.empty(shut.shape[0])
    cdef double[::1] out = result
    with nogil:
        for i in range(shut.shape[0]):
            # The expectation so far, split by the size of the latest shock.
            small, large = table[0, 0], table[0, 1]
            for j in range(shut.shape[1] - 1, -1, -1):
                if_shut = look_up(table, fabs(shut[i, j]) * density)
                if_open = look_up(table, fabs(opened[i, j]) * density)
                small, large = (
                    small * if_shut[0] + large * if_open[0],
                    small * if_shut[1] + large * if_open[1],
                )
            out[i] = small + large
    return result
