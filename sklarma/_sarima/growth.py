"""Growth along a straight line, as in the Theta method, whatever the models' scale.

A drift on the log scale compounds, and one that is shrunk falls behind. Series that
have risen steadily more often go on adding what they added in an average season.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from sklarma._statespace.events import event_columns
from sklarma._utils.types import Array

from .draws import Draws
from .prior import SmoothingPrior
from .target import Target
from .vector import SCALE

_MIN_SEASONS = 4
# The share of the seasons that shows whether the rise goes on.
_LATEST = 0.34


class Line(NamedTuple):
    """The line's share of the forecast, and its rise a row with a standard error.

    It passes through ``level`` in the last season. All are in the units of ``y``.
    """

    share: float = 0.0
    rise: float = 0.0
    error: float = 0.0
    level: float = 0.0

    def slopes(self, target: Target, scales: Array, rng: np.random.Generator) -> Array:
        """Draw a slope for each of ``scales``, on that scale."""
        normal = special.ndtri((rng.permutation(len(scales)) + 0.5) / len(scales))
        stretch = np.array([s.slope(np.array(self.level)) for s in target.scales])
        return (self.rise + self.error * normal) * stretch[scales.astype(int)]


def find_line(draws: Draws, y: Array, prior: SmoothingPrior) -> Line:
    """Fit the line to the means of whole seasons, without regressors and events."""
    target, period = draws.target, draws.target.period
    k = int(np.bincount(draws.points[:, SCALE].astype(int)).argmax())
    scale, z = target.scales[k], _cleaned(draws, y, k)
    if len(z) < _MIN_SEASONS * period:
        return Line()
    levels = scale.inverse(z[len(z) % period :].reshape(-1, period).mean(axis=1))
    changes = np.diff(scale.forward(levels))
    total, squares = changes.sum(), changes @ changes
    if not total > 0:
        return Line()
    # How much better a constant rise in y explains the changes than one on the scale.
    shape = scale.slope((levels[1:] + levels[:-1]) / 2)
    shape /= shape.max()
    left = squares - np.array(
        [total**2 / len(changes), (shape @ changes) ** 2 / (shape @ shape)]
    )
    lead = -len(changes) / 2 * np.diff(np.log(np.maximum(left, 1e-12 * squares)))[0]
    steady = total**2 / (total**2 + prior.line_doubt * squares)
    odds = prior.line_odds + prior.trust * min(lead, 0) + _still_rising(changes)
    share = steady * special.expit(odds)
    rise = (levels[-1] - levels[0]) / len(changes) / period
    error = rise * np.sqrt(max(left.min(), 0)) / total
    return Line(float(share), float(rise), float(error), float(levels[-1]))


def _still_rising(changes: Array) -> float:
    """Return the log odds, if negative, that the latest changes have the usual mean.

    The rival is a trend that has ended.
    """
    mean, latest = changes.mean(), changes[-int(len(changes) * _LATEST) :]
    return min(mean * (latest - mean / 2).sum() / max(changes.var(), 1e-24), 0.0) / 2


def _cleaned(draws: Draws, y: Array, k: int) -> Array:
    """Return the series on scale ``k`` as if the last step had always held.

    Regressors count at their mean effect: a curved scale needs the true level.
    """
    target, mine = draws.target, draws.points[:, SCALE] == k
    (times, steps, sizes), count = draws.events, len(target.events)
    z, sizes = target.columns[k], sizes[mine].mean(axis=0)
    columns = event_columns(times, steps, len(z))
    z = z - sizes[:count] @ columns[:count]
    if len(X := target.regressors):
        z = z - (draws.beta[mine].mean(axis=0) - target.pilot[k])[: len(X)] @ X
    seen = np.flatnonzero(target.seen)
    effects = (
        target.scales[k].forward(y[target.start + seen]) - (z + sizes @ columns)[seen]
    )
    return np.interp(np.arange(len(z)), seen, z[seen]) + sizes @ steps + effects.mean()
