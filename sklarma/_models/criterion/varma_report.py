"""Put a vector ARMA model in the user's units, with labels and standard errors."""

import numpy as np

from sklarma._base.fit import Estimates
from sklarma._data.grid import Data
from sklarma._numerics.polynomials import varma_names
from sklarma._numerics.scaling import Scaling
from sklarma._utils.types import Array

from .varma_candidate import Likelihood
from .varma_model import Varma


def _change(model: Varma, of_y: Scaling, of_x: Scaling) -> Array:
    """Return the map from an equation's coefficients to those of the user's terms."""
    scale = np.r_[1.0, of_x.scale, np.tile(of_y.scale, model.p + model.q)]
    shocks = np.zeros(len(model.cov) * model.q)
    shift = np.r_[0.0, of_x.center, np.tile(of_y.center, model.p), shocks]
    change = np.diag(1 / scale)
    change[0] -= shift / scale
    return change


def in_user_units(model: Varma, of_y: Scaling, of_x: Scaling) -> Varma:
    """Undo the standardisation of the series and the regressors."""
    theta = of_y.scale[:, None] * (model.theta @ _change(model, of_y, of_x).T)
    theta[:, 0] += of_y.center
    return Varma(model.p, model.q, theta, model.cov * np.outer(of_y.scale, of_y.scale))


def _variances(own: Varma, likelihood: Likelihood, change: Array) -> Array:
    """Return those of each equation's coefficients, after ``change``."""
    m, d = own.theta.shape
    if not own.q:
        root = change @ np.linalg.pinv(likelihood.squares.design(own.p))
        return np.outer(own.cov.diagonal(), (root**2).sum(axis=1))
    try:
        cov = np.linalg.inv(likelihood.squares.information(own)).reshape(m, d, m, d)
    except np.linalg.LinAlgError:
        return np.full((m, len(change)), np.nan)
    return np.array([((change @ cov[i, :, i]) * change).sum(axis=1) for i in range(m)])


def estimates(
    reported: Varma,
    own: Varma,
    likelihood: Likelihood,
    kept: list[int],
    scalings: tuple[Scaling, Scaling],
    data: Data,
) -> Estimates:
    """Describe ``reported``, whose series ``kept`` were fitted as ``own``."""
    m, n = len(reported.cov), len(likelihood.y) - likelihood.burn
    starts = own.n_fixed + m * np.arange(own.p + own.q)
    used = np.r_[np.arange(own.n_fixed), np.add.outer(starts, kept).ravel()]
    variances = _variances(own, likelihood, _change(reported, *scalings)[:, used])
    std = np.full(reported.theta.shape, np.nan)
    with np.errstate(invalid="ignore"):
        std[kept] = scalings[0].scale[kept, None] * np.sqrt(variances)
    values, root = reported.params, np.linalg.cholesky(reported.cov)
    if m == 1:
        values[-1] = reported.cov[0, 0]
        noise = values[-1:] * np.sqrt(2 / n)
    else:
        # By Bartlett's decomposition of a Wishart matrix.
        later = np.cumsum(root[:, ::-1] ** 2, axis=1)[:, ::-1]
        noise = np.sqrt((later - root**2 / 2) / n)[np.tril_indices(m)]
    names = varma_names(True, own.p, own.q, data.x_names, data.y_names)
    return Estimates.from_normal(names, values, np.r_[reported.flatten(std), noise])
