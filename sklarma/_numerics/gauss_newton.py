"""Gauss-Newton steps with a backtracking line search.

To minimise a sum of squared residuals r with Jacobian J, the step is
``-inv(J'J) J'r``, shortened until the cost falls. See Nocedal and Wright, "Numerical
Optimization", section 10.3.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

from sklarma._utils.types import Array

# A step that fails at this share of its length shows that the linear model is no use.
_MIN_LENGTH = 0.05


class Iterate(Protocol):
    """A point, with whatever its evaluation left that the next step can use."""

    @property
    def cost(self) -> float:
        """The value to minimise."""


T = TypeVar("T", bound=Iterate)


def gauss_newton(
    start: T,
    direction: Callable[[T], tuple[Array, float]],
    move: Callable[[T, Array], T],
    tolerance: float,
    max_iter: int,
) -> T:
    """Descend from ``start`` for at most ``max_iter`` calls of ``move``.

    ``direction`` returns the full step and the gain that it promises; the search ends
    when that is below ``tolerance``. ``move`` evaluates the point after a step, and may
    pull it back within bounds.
    """
    best, length, full = start, 1.0, None
    for _ in range(max_iter):
        step, gain = full = full or direction(best)
        if length * gain < tolerance or length < _MIN_LENGTH:
            break
        trial = move(best, length * step)
        if trial.cost < best.cost:
            best, length, full = trial, min(2 * length, 1.0), None
        else:
            length /= 3
    return best
