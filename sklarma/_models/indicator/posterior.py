"""The posterior of the conditional likelihood, over orders and the indicator."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from sklarma._mcmc.chains import Convergence, RunLength, leading_orders, run_chains
from sklarma._numerics.polynomials import lag_names
from sklarma._utils.types import Array

from .likelihood import Likelihood
from .peak import NEEDLE, find_peak
from .sampler import N_TEMPERATURES, Chain
from .search import Strata
from .target import Target

# Enough for an easy posterior at the default target.
_FIRST_ROUND = 300
# Neighbours swap often if the log of their ratio is about 1 / sqrt(parameters), and the
# ladder has this many rungs above the first.
_RUNGS = N_TEMPERATURES - 1
# A walker that sees this many observations' worth of data is back at the prior.
_FEW_OBS = 10
# A walker stays on a peak that it sees this high, in log-likelihood.
_HOLDING_HEIGHT = 10


@dataclass(frozen=True)
class Draws:
    """Draws in standard units; every array starts with the axes (chain, draw)."""

    points: Array
    sigma2: Array
    orders: Array
    gated: Array

    @property
    def rate(self) -> Array:
        """The probability that a shock opens the gate."""
        return indicator_rate(self.points[..., -1], self.sigma2)


def indicator_rate(radius: Array, sigma2: Array | float) -> Array:
    """Return the probability that a normal shock is at least ``radius`` in size."""
    return special.erfc(radius / np.sqrt(2 * sigma2))


def ladder(n_obs: int, n_params: int, prominence: float) -> Array:
    """Return inverse temperatures, close enough for neighbours to swap often.

    ``prominence`` is how far a narrow peak rises above the strata's fits. Walkers so
    hot that they leave it would never come back.
    """
    hottest = max(
        np.exp(-_RUNGS / np.sqrt(n_params)),
        min(_FEW_OBS / max(n_obs, 1), 0.3),
        min(4 * n_params / prominence, 0.2) if prominence > NEEDLE else 0.0,
    )
    return np.geomspace(1, hottest, N_TEMPERATURES)


def sample(
    target: Target, strata: Strata, run: RunLength, rng: np.random.Generator
) -> tuple[Draws, Convergence]:
    """Run tempered chains until they agree, or until ``run.max_iter`` steps."""
    p, q = target.space.largest
    k = target.X.shape[1]
    peak = find_peak(target, strata, rng)
    prominence = peak.prominence if peak else 0.0
    n_params = k + 1 + strata.orders[strata.probabilities.argmax()].sum()
    beta = ladder(target.n_obs, n_params, prominence)
    capacity = 2 * int(min(max(2000, 4 * run.target_ess), run.max_iter))
    chains = [
        Chain(
            Likelihood(target.y, target.X, p, q, strata.scale),
            strata,
            target.prior,
            beta,
            capacity,
            generator,
        )
        for generator in rng.spawn(run.n_chains)
    ]
    if peak:
        n_cold = int(np.sum(beta * prominence > _HOLDING_HEIGHT))
        for chain in chains:
            chain.place(peak.point, peak.stratum, n_cold)
    names = [f"regression coefficient {j + 1}" for j in range(k)]
    names += lag_names("ar", p) + lag_names("ma", q)

    def collect() -> Draws:
        rows = np.stack([chain.trace.draws() for chain in chains])
        stratum = rows[..., -1].astype(int)
        return Draws(
            rows[..., :-2], rows[..., -2], strata.orders[stratum], strata.gated[stratum]
        )

    def monitor() -> dict[str, Array]:
        draws = collect()
        return {
            **{name: draws.points[..., j] for j, name in enumerate(names)},
            "p": draws.orders[..., 0],
            "q": draws.orders[..., 1],
            "the indicator": draws.gated.astype(float),
            "indicator_rate": draws.rate,
            "sigma2": np.log(draws.sigma2),
            **leading_orders(draws.orders),
        }

    convergence = run_chains(chains, monitor, run, _FIRST_ROUND)
    return collect(), convergence
