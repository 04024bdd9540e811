"""Fit one seasonal ARIMA candidate with statsmodels."""

from collections.abc import Iterable

import numpy as np

from sklarma._utils.types import Array

from .arima_profile import MIN_VARIANCE, STEP, ArimaEstimate, Orders, Profile, split
from .selection import NEAR_UNIT, RejectedError

_MAX_ITER = 200
# The distance within which the inverses of two roots nearly cancel.
_CANCELS = 0.25
# A root on the unit circle that is this close to 1 undoes a difference.
_NEAR_ONE = 0.05
# On the mean log-likelihood, times sqrt(n): it leaves the total within about 0.001.
_GRADIENT_TOL = 0.02


def fit_candidate(
    profile: Profile, orders: Orders, nested: Iterable[tuple[Orders, ArimaEstimate]]
) -> tuple[ArimaEstimate, bool]:
    """Return the maximum likelihood fit, and whether the optimiser converged.

    It starts from Hannan and Rissanen's estimate and from the best of ``nested``,
    the fits of orders that this one contains.
    """
    if not any(orders):
        return profile.at(np.empty(0), orders), True
    starts = [profile.hannan_rissanen(orders)]
    if nested := list(nested):
        smaller, point = max(nested, key=lambda pair: pair[1].llf)
        starts.append(np.zeros(sum(orders)))
        old, new = split(point.coefficients, smaller), split(starts[-1], orders)
        for known, block in zip(old, new, strict=True):
            block[: len(known)] = known
    peaks = [profile.descend(start, orders) for start in starts]
    best = max(peaks, key=lambda peak: (not _flaw(profile, orders, peak), peak.llf))
    converged = True
    if not _flaw(profile, orders, best) and best.sigma2 > MIN_VARIANCE:
        coefficients, converged = _maximize(profile, orders, best)
        best = max(best, profile.at(coefficients, orders), key=lambda peak: peak.llf)
    if flaw := _flaw(profile, orders, best):
        raise RejectedError(flaw)
    return best, converged


def _maximize(
    profile: Profile, orders: Orders, start: ArimaEstimate
) -> tuple[Array, bool]:
    """Let statsmodels fit the ARIMA model to the errors of the regression."""
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    p, q, P, Q = orders
    errors = (profile.y - start.beta @ profile.X) / np.sqrt(start.sigma2)
    complete = not np.isnan(errors).any()
    seasonal = (P, profile.seasonal_d, Q)
    model = SARIMAX(
        errors,
        order=(p, profile.d, q),
        seasonal_order=(*seasonal, profile.period * any(seasonal)),
        simple_differencing=complete,
        use_exact_diffuse=not complete,
        concentrate_scale=True,
    )
    # These recursions pay off for the long states of seasonal models.
    model.ssm.filter_chandrasekhar = complete and bool(P or Q)
    iterates: list[Array] = []
    coefficients = model.fit(
        start.coefficients,
        maxiter=_MAX_ITER,
        disp=False,
        callback=iterates.append,
        return_params=True,
        pgtol=_GRADIENT_TOL / np.sqrt(len(profile.scored)),
        epsilon=STEP,
    )
    return np.asarray(coefficients), len(iterates) < _MAX_ITER


def _flaw(profile: Profile, orders: Orders, point: ArimaEstimate) -> str:
    """Say why a fit cannot be ranked, if it cannot.

    The likelihood has spurious peaks where an MA root meets the unit circle beside an
    AR root that nearly cancels it. Without such a partner the root is real, and so is
    a root at 1 that undoes a difference: it is a fixed trend or season.
    """
    if not np.isfinite(point.llf):
        return "the likelihood is not finite"
    ar, ma, seasonal_ar, seasonal_ma = split(point.coefficients, orders)
    for name, ar_block, ma_block, differences in (
        ("MA", ar, ma, profile.d),
        ("seasonal MA", seasonal_ar, seasonal_ma, profile.seasonal_d),
    ):
        roots, partners = (
            np.roots(np.r_[1.0, ma_block]),
            np.roots(np.r_[1.0, -ar_block]),
        )
        cancelled = (np.abs(roots[:, None] - partners) < _CANCELS).any(axis=1)
        roots = roots[cancelled & (np.abs(roots) > NEAR_UNIT)]
        if len(roots) > differences or (np.abs(roots - 1) > _NEAR_ONE).any():
            return f"a root of the {name} part is on the unit circle, beside an AR root"
    return ""
