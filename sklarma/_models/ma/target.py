"""The series that the exponential-noise chains explain, and their points' layout."""

from dataclasses import dataclass

import numpy as np

from sklarma._utils.types import Array

# A chain needs about twice as long once a twentieth of the values are missing.
_GAP_COST = 20


@dataclass(frozen=True)
class Target:
    """A series of about unit scale, with NaN in its gaps, and ``(k, n)`` regressors.

    If ``constant``, the first regressor is ones.
    """

    y: Array
    design: Array
    constant: bool
    max_q: int

    @property
    def n_observed(self) -> int:
        """The number of values that are not missing."""
        return int(np.count_nonzero(~np.isnan(self.y)))

    @property
    def slowdown(self) -> float:
        """About how many times longer a chain needs because of the gaps."""
        return 1 + _GAP_COST * (1 - self.n_observed / len(self.y))

    @property
    def first_gap(self) -> int:
        """Where the missing values begin in a point of the chain."""
        return 2 * self.max_q + len(self.design)

    @property
    def size(self) -> int:
        """The length of a point of the chain."""
        return self.first_gap + len(self.y) - self.n_observed
