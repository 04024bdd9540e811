"""Describe a posterior: its likeliest model, its events, and its draws by name."""

from __future__ import annotations

import numpy as np

from sklarma._base.fit import Estimates, OrderTable
from sklarma._data.grid import Data
from sklarma._statespace.events import Events
from sklarma._statespace.sarima import Sarima, coefficient_names
from sklarma._utils.threads import Mapper
from sklarma._utils.types import Array

from .density import Density
from .draws import Draws, complete, evenly
from .posterior import HEADER_NAMES, Posterior
from .target import Space
from .vector import DIFF, HEADER, SCALE, SCORE, SEASONAL_DIFF, coefficients

# Draws behind the coefficients' intervals.
_N_REPORT_DRAWS = 400
# Draws that a fit keeps for diagnostics, over all chains.
_N_KEPT_DRAWS = 2000
# Coefficients are easiest to read on the first scale: another needs this much more log
# evidence, and at least this share of the draws of the commonest.
_FIRST_SCALE_BONUS, _MIN_SCALE_SHARE = 3, 1 / 8
# Events that are less probable are not listed.
_MIN_LISTED = 0.05


def likeliest(
    posterior: Posterior,
    points: Array,
    order: tuple[int, ...],
    space: Space,
    data: Data,
    rng: np.random.Generator,
    mapper: Mapper,
) -> tuple[Sarima, Estimates]:
    """Describe the most probable seasonal order and scale that go with ``order``."""
    target, seasonal = posterior.target, [2, SEASONAL_DIFF, 3]
    points = points[(points[:, [0, DIFF, 1]] == order).all(axis=1)]
    best = OrderTable.from_draws(points[:, seasonal].astype(int)).best
    points = points[(points[:, seasonal] == best).all(axis=1)]
    evidence = posterior.scale_evidence + _FIRST_SCALE_BONUS * (
        np.arange(len(target.scales)) == 0
    )
    counts = np.bincount(points[:, SCALE].astype(int), minlength=len(evidence))
    evidence[counts < counts.max() * _MIN_SCALE_SHARE] = -np.inf
    points = points[points[:, SCALE] == np.argmax(evidence)]

    middle = points[[np.argmax(points[:, SCORE])]]
    trial = middle.copy()
    coordinates = slice(HEADER, target.offsets[4])
    trial[0, coordinates] = points[:, coordinates].mean(axis=0)
    Density(target).evaluate(trial)
    # Between two peaks, or inside a curved ridge, the mean is a poor model.
    if trial[0, SCORE] >= np.median(points[:, SCORE]):
        middle = trial
    center = complete(target, middle, None)
    points = evenly(points, _N_REPORT_DRAWS)
    values = _in_user_units(center)[0]
    draws = _in_user_units(complete(target, points, rng, mapper))

    lengths = [1, target.pilot.shape[1], *middle[0, :4].astype(int)]
    const, beta, ar, ma, sar, sma, sigma2 = np.split(values, np.cumsum(lengths))
    has_const = center.precision[0] < np.inf
    scale, (times, steps, _) = target.scales[int(middle[0, SCALE])], center.events
    sizes = center.events.sizes[0] * scale.reported().scale
    kept = sizes != 0
    model = Sarima(
        float(sigma2[0]),
        ar=ar,
        ma=ma,
        seasonal_ar=sar,
        seasonal_ma=sma,
        d=order[1],
        seasonal_d=best[1],
        seasons=target.seasons,
        const=float(const[0]) if has_const else None,
        beta=beta,
        power=scale.power,
        ends=space.ends,
        events=Events(times[kept] + target.start, steps[kept], sizes[kept])
        if kept.any()
        else None,
    )
    draws = draws if has_const else draws[:, 1:]
    return model, Estimates.from_draws(model.names(data.x_names), draws, model.values)


def _in_user_units(draws: Draws) -> Array:
    """Return all parameters of draws that share one order and scale."""
    target, points = draws.target, draws.points
    units = target.scales[int(points[0, SCALE])].reported()
    beta = draws.beta * (units.scale / target.x_scaling.scale)
    const = draws.const * units.scale
    if not points[0, DIFF] + points[0, SEASONAL_DIFF]:
        const += units.center - beta @ target.x_scaling.center
        const += draws.events.sizes @ draws.events.steps * units.scale
    sigma2 = (draws.sigma * units.scale) ** 2
    return np.column_stack([const, beta, *coefficients(points, target.limits), sigma2])


def event_table(points: Array, draws: Draws, y: Array) -> dict[str, Array]:
    """Return the row, kind, size in the units of ``y`` and probability of each event.

    Probabilities come from all ``points``, and sizes from the fewer ``draws``.
    """
    target, (times, steps, sizes) = draws.target, draws.events
    chances = (points[:, target.offsets[4] :] > 0).mean(axis=0)
    chances = np.r_[chances, target.settled.probabilities]
    # An event that was taken off may be a candidate too, which corrects its size.
    keys, places = np.unique(2 * times + steps, return_inverse=True)
    same = places[:, None] == np.arange(len(keys))
    sizes, chances = sizes @ same, (chances[:, None] * same).max(axis=0, initial=0)
    rows, steps = keys // 2 + target.start, keys % 2 == 1
    observed = np.flatnonzero(~np.isnan(y))
    seen = y[observed[np.searchsorted(observed, rows)]]
    effects = np.zeros(sizes.shape)
    for k, scale in enumerate(target.scales):
        mine = draws.points[:, SCALE] == k
        effects[mine] = seen - scale.inverse(scale.forward(seen) - sizes[mine])
    listed = np.flatnonzero((chances >= _MIN_LISTED) & sizes.any(axis=0))
    return {
        "row": rows[listed],
        "step": steps[listed],
        "size": np.array([np.median(effects[sizes[:, j] != 0, j]) for j in listed]),
        "probability": chances[listed],
    }


def named_draws(posterior: Posterior) -> dict[str, Array]:
    """Return the orders, the scale and the coefficients, each ``(chains, draws)``."""
    target = posterior.target
    chains, length, width = posterior.points.shape
    points = posterior.points[:, :: -(-chains * length // _N_KEPT_DRAWS)].reshape(
        -1, width
    )
    entries = (0, DIFF, 1, 2, SEASONAL_DIFF, 3)[: 6 if target.period > 1 else 3]
    draws = {HEADER_NAMES[k]: points[:, k].astype(np.int16) for k in entries}
    if len(target.scales) > 1:
        powers = np.array([scale.power for scale in target.scales], dtype=np.float32)
        draws["box_cox"] = powers[points[:, SCALE].astype(int)]
    blocks = coefficients(points, target.limits)
    names = coefficient_names([block.shape[1] for block in blocks], target.period)
    draws |= zip(names, np.hstack(blocks).T.astype(np.float32, order="C"), strict=True)
    return {name: values.reshape(chains, -1) for name, values in draws.items()}
