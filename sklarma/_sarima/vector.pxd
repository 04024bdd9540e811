# A point of the parameter space is a vector of doubles: the header below, then the
# coordinates x of its four blocks (AR, MA, seasonal AR, seasonal MA), each block at a
# fixed offset and padded with zeros. Last comes an entry for each candidate event:
# 0 if it is left out, or else which width the prior of its size has, from 1.
# vector.py is the Python side of this.

cdef enum:
    # Entries 0 to 3 are the orders of the blocks.
    DIFF = 4
    SEASONAL_DIFF = 5
    SCALE = 6
    SCORE = 7
    HEADER = 8
    # Models that are scored at once.
    BATCH = 4
    MAX_EVENTS = 32
    N_WIDTHS = 3


cdef inline double to_pacf(double x) noexcept nogil:
    # Flat at x = 1 and -1, so that a posterior piled against the unit circle has a
    # mode inside, and is roughly normal in x.
    return x * (1.5 - 0.5 * x * x)
