"""What lets a linear filter follow a moving noise level, and survive wild rows.

The variance of the one-step error e_t is h_t times that of the filter. h_t averages a
few GARCH(1, 1) recursions (Bollerslev, "Generalized autoregressive conditional
heteroskedasticity", 1986), each with a gain a and a persistence rho:

    h_{t+1} = 1 + rho (h_t - 1) + a (e_t^2 - h_t).

Their weights follow Bayes' rule, with a small chance of a switch at every row. h_t
depends on earlier rows only, so the product of the one-step densities is a likelihood.
"""

import numpy as np

cimport cython
from libc.math cimport NAN, exp, fabs, sqrt

cdef enum:
    N_LAWS = 5
    # The state of one model: the sum of the steps taken and the latest of them; the
    # length and the mean error of the present run of wild rows; how long a run must be
    # to count as a step; and the level and the weight of each recursion.
    SHIFT = 0
    LAST_STEP = 1
    RUN = 2
    PENDING = 3
    PATIENCE = 4
    LEVELS = 5
    WEIGHTS = LEVELS + N_LAWS
    WIDTH = WEIGHTS + N_LAWS

# Constant noise, two that drift for good, and two that return.
cdef double[N_LAWS] GAINS = [0, 0.02, 0.07, 0.15, 0.25]
cdef double[N_LAWS] PERSISTENCES = [1, 1, 1, 0.995, 0.8]
cdef double[N_LAWS] PRIOR = [0.5, 0.15, 0.15, 0.1, 0.1]
cdef double SWITCH = 0.003
# No error counts as more than three deviations, so one spike is not a new noise level.
cdef double CAP = 9
# After a flat stretch, the first change must not be infinitely surprising.
cdef double MIN_LEVEL = 1e-3
# A step is undone by an error that cancels it to within this share.
cdef double BACK = 0.25

PERSISTENCE = np.array(PERSISTENCES)


cdef inline double noise_level(const double* state) noexcept nogil:
    cdef int g
    cdef double total = 0
    for g in range(N_LAWS):
        total += state[WEIGHTS + g] * state[LEVELS + g]
    return total


cdef void learn(double* state, double square) noexcept nogil:
    # One step of every recursion; a square that is NaN only lets time pass.
    cdef int g
    cdef double h, total = 0, level = noise_level(state)
    cdef bint seen = square == square
    square = min(square, CAP * level)
    for g in range(N_LAWS):
        h = state[LEVELS + g]
        if seen:
            state[WEIGHTS + g] *= exp(-0.5 * square / h) / sqrt(h) + 1e-300
        total += state[WEIGHTS + g]
        h = 1 + PERSISTENCES[g] * (h - 1) + (GAINS[g] * (square - h) if seen else 0)
        state[LEVELS + g] = max(h, MIN_LEVEL)
    if seen:
        for g in range(N_LAWS):
            state[WEIGHTS + g] *= (1 - SWITCH) / total
            state[WEIGHTS + g] += SWITCH * PRIOR[g]


def first_state(double level=1):
    """Return the state before any row, with the recursions that move at `level`."""
    state = np.zeros(WIDTH)
    state[LEVELS], state[LEVELS + 1:WEIGHTS] = 1, max(level, MIN_LEVEL)
    state[WEIGHTS:] = PRIOR
    return state


def resume(state, last_steps, runs, pending, patience):
    """Return a state for each model, from the noise's `state` and its latest events."""
    states = np.tile(state, (len(patience), 1))
    states[:, LAST_STEP], states[:, RUN] = last_steps, runs
    states[:, PENDING], states[:, PATIENCE] = pending, patience
    return states


def recursions(states):
    """Return each model's sum of steps, and what each recursion adds to h_t = 1."""
    return states[:, SHIFT], states[:, WEIGHTS:] * (states[:, LEVELS:WEIGHTS] - 1)


def noise_path(const double[::1] squares, double[::1] state):
    """Return h_t along the squared errors, which may be NaN; moves `state` on."""
    cdef Py_ssize_t t
    cdef double[::1] path = np.empty(squares.shape[0])
    if state.shape[0] != WIDTH:
        raise ValueError("The state has the wrong length.")
    with nogil:
        for t in range(squares.shape[0]):
            path[t] = noise_level(&state[0])
            learn(&state[0], squares[t])
    return np.asarray(path)


@cython.final
cdef class Adapter:
    """Moves the `states` of some models on in place, along `n` rows.

    A row is wild beyond `threshold` deviations. The noise level moves if `moving`, and
    `noise` gets h_t of each model and row.
    """

    def __init__(self, double[:, ::1] states, Py_ssize_t n, threshold, moving):
        if states.shape[1] != WIDTH:
            raise ValueError("The states have the wrong length.")
        self.states, self.threshold, self.moving = states, threshold, moving
        self.noise_view = self.noise = np.ones((states.shape[0], n))

    cdef double clean(
        self, Py_ssize_t k, Py_ssize_t t, double y, double* mean, double variance
    ) noexcept nogil:
        # Return y without the steps so far, or NaN for a pulse. Adds them to `mean`.
        cdef double* state = &self.states[k, 0]
        cdef double h = noise_level(state) if self.moving else 1
        cdef double error = y - state[SHIFT] - mean[0], square = NAN
        cdef double limit = self.threshold * sqrt(variance * h)
        cdef double miss = error - state[PENDING]
        cdef double size = fabs(error)
        cdef bint continues = state[RUN] > 0 and size > max(fabs(miss), 0.5 * limit)
        self.noise_view[k, t] = h
        mean[0] += state[SHIFT]
        if y != y:
            pass
        elif size < limit and not continues:
            state[RUN], square = 0, error * error / variance
        elif fabs(error + state[LAST_STEP]) < max(limit, BACK * size) < size:
            # The series is back, so the last step was a run of pulses.
            state[SHIFT] -= state[LAST_STEP]
            state[LAST_STEP] = state[RUN] = 0
        else:
            if state[RUN] > 0:
                # Wild rows that disagree with one another are loud noise.
                square = min(miss * miss / 2, error * error) / variance
            state[RUN] = state[RUN] + 1 if continues else 1
            state[PENDING] = state[PENDING] + miss / state[RUN] if continues else error
            if state[RUN] >= state[PATIENCE]:
                state[SHIFT] += state[PENDING]
                state[LAST_STEP], state[RUN] = state[PENDING], 0
            else:
                y = NAN
        if self.moving:
            learn(state, square)
        return y - state[SHIFT]
