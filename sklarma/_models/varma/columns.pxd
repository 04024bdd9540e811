# Causal standardisation of one series or regressor.
#
# A column is measured from its first value, in units of its first move. Until that
# move it is exactly zero whatever its units, so nothing learned has to be redone.

from libc.math cimport fabs

cdef extern from *:
    # Forgetting wears down the variance of a stuck column; this keeps its inverse in
    # range.
    const double LEAST_VARIANCE "1e-60"


# One row of `BankState.columns`.
cdef struct Column:
    double origin
    double unit  # a stand-in, for reporting only, until `scaled`
    double seen
    double scaled
    double last
    double moved  # whether the latest value differed from the one before
    double weight
    double mean
    double squares


cdef inline double standardise(
    Column* column, double value, bint centre
) noexcept nogil:
    """Return a value in the column's own units, fixing them if it is the first."""
    if not column.seen:
        column.seen = True
        if centre:
            column.origin = value
            if not column.scaled and value != 0:
                column.unit = fabs(value)
    if not column.scaled and value != column.origin:
        column.scaled = True
        column.unit = fabs(value - column.origin)
    return (value - column.origin) / column.unit


cdef inline void record(Column* column, double x, double forgetting) noexcept nogil:
    """Add a standardised value, NaN if missing, to the running mean and variance."""
    cdef double step = x - column.mean
    column.moved = x == x and x != column.last
    if x == x:
        column.last = x
        column.weight = forgetting * column.weight + 1
        column.mean += step / column.weight
        column.squares = forgetting * column.squares + step * (x - column.mean)


cdef inline double mean_square(const Column* column) noexcept nogil:
    return column.mean * column.mean + column.squares / max(column.weight, 1.0)


cdef inline double variation(const Column* column, bint centre) noexcept nogil:
    """Return the variance about the mean, or about zero if the model has none."""
    if centre:
        return column.squares / max(column.weight, 1.0)
    return mean_square(column)
