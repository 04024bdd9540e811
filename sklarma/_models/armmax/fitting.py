"""Describe a learned mixture in the user's units."""

from __future__ import annotations

from math import log, pi, sqrt

import numpy as np
from scipy.special import chdtri, stdtrit

from sklarma._base.fit import Estimates, Fit
from sklarma._numerics.polynomials import lag_names
from sklarma._utils.types import Array

from .learning import Learned
from .mixture import (
    MixtureModel,
    MixtureState,
    above_rounding,
    coef_root,
    residual_squares,
)
from .quasi_bayes import QuasiBayes
from .regression import integrate
from .settings import Settings

# A candidate with less weight adds nothing to the errors of the ARX part.
_NEGLIGIBLE = 1e-6
_NOT_CONVERGED = "the search for the MA part used all its iterations. Raise max_iter."


def describe(learned: Learned, settings: Settings, x_names: tuple[str, ...]) -> Fit:
    """Report the ARX part with the heaviest component's MA part."""
    predictor, choice = learned.predictor, learned.choice
    model, state = predictor.model, predictor.state
    totals, (k, q) = state.totals, model.candidates.shape
    d, n = len(state.coef), int(totals.learned)
    params = _estimates(learned, x_names)
    # An exact fit has no finite likelihood, so it gets that of the least noise.
    squares = above_rounding(residual_squares(state), totals.scale2)
    llf = totals.log_jacobian - n / 2 * (log(2 * pi * squares / max(n, 1)) + 1)
    notes: dict[str, object] = {"Components": k}
    if choice.rule:
        notes["Search stopped by"] = choice.rule
    else:
        notes["Largest weight"] = float(state.counts.max() / state.counts.sum())
    notes["One-step log score"] = totals.log_score
    if (watch := state.watch).recoveries:
        notes["Bad stretches dropped"] = int(watch.recoveries)
        notes["Rows of the last"] = (
            f"{watch.dropped_first:.0f} to {watch.dropped_last:.0f}"
        )
    # The vertices of a search stand for one MA part, as does the best of those given.
    n_noise = model.n_searched or (min(q, k - 1) if model.separate else k - 1)
    return Fit(
        predictor=predictor,
        order=(model.p, q),
        ar=params.values[d - model.p : d],
        ma=params.values[d:-1],
        sigma2=params.values[-1],
        params=params,
        fitted=learned.fitted,
        fitted_std=learned.fitted_std,
        llf=llf,
        n_params=d + 1 + n_noise,
        n_obs=n,
        orders=choice.orders,
        problem=_NOT_CONVERGED if choice.rule == "max_iter" else "",
        n_iter=max(len(choice.moves) - choice.moves.count("start"), 1),
        notes=notes,
        extra={"choice": choice, "settings": settings},
    )


def _estimates(learned: Learned, x_names: tuple[str, ...]) -> Estimates:
    predictor, choice = learned.predictor, learned.choice
    model, state, terms = predictor.model, predictor.state, predictor.terms
    totals, d, q = state.totals, len(state.coef), model.candidates.shape[1]
    dof, heaviest = totals.dof, state.counts.argmax()
    noise = totals.scale2 / (1 + model.n_searched / max(totals.learned, 1))
    sigma2 = noise * choice.variance_ratios[heaviest]

    values = np.concatenate([state.coef, choice.invertible_ma[heaviest], [sigma2]])
    root = np.zeros((d + q + 1, d + choice.search_root.shape[1]))
    root[:d, :d] = sqrt(noise) * coef_root(state)
    root[:-1, d:] = choice.search_root
    if model.separate and not model.n_searched:
        root = np.hstack([root, _rivals(model, state, len(root))])
    if model.centred:
        # The recursion measures every term from the first row of the stream.
        origins = np.full(d, totals.origin)
        origins[0], origins[1 : terms.width] = 0, terms.origin[terms.columns]
        values[0] += totals.origin - origins @ state.coef
        root[0] -= origins @ root[:d]
    scale = np.hypot.reduce(root, axis=1, initial=0.0)
    if not model.n_searched:
        scale[d:-1] = np.nan
    margin = stdtrit(dof, 0.975) * scale
    std, lower, upper = scale * sqrt(dof / (dof - 2)), values - margin, values + margin
    std[-1] = sigma2 * sqrt(2 / dof)
    lower[-1], upper[-1] = sigma2 * dof / chdtri(dof, (0.025, 0.975))
    names = terms.names(x_names) + lag_names("ar", model.p) + lag_names("ma", q)
    return Estimates((*names, "sigma2"), values, std, lower, upper)


def _rivals(model: MixtureModel, state: MixtureState, size: int) -> Array:
    """Return a root of the covariance that doubt about the candidate adds."""
    weights, d, totals = state.weights, len(state.coef), state.totals
    rivals = np.flatnonzero(weights > _NEGLIGIBLE)
    root = np.zeros((size, len(rivals)))
    if len(rivals) > 1 and totals.learned and totals.scale2:
        precision = QuasiBayes(model, state).precision()
        for j, c in enumerate(rivals):
            factor = state.sums[0, c, :-2].reshape(d + 1, d + 1)
            coef = integrate(factor, precision, totals.scale2, int(totals.learned))[1]
            root[:d, j] = sqrt(weights[c]) * (coef - state.coef)
    return root
