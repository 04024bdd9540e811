"""From data to a fit whose single terms are sampled."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sklarma._base.fit import Estimates, Fit, OrderTable
from sklarma._data.grid import Data
from sklarma._mcmc.chains import RunLength
from sklarma._numerics.densities import log_density
from sklarma._numerics.scaling import Scaling
from sklarma._utils.progress import progress
from sklarma._utils.types import Array

from ..target import supported_lags
from ..terms import Order, label, nonlinear_probability
from .equations import Equations
from .pilot import Pilot, Record, find_pilot, followers, run_model
from .posterior import probabilities, sample
from .predictor import TermPredictor
from .regression import Draws
from .variables import Variables, evaluate

MAX_INPUT_TERMS = 200
# Draws that forecasts average over, and that a fit keeps for diagnostics.
_FORECAST_DRAWS, _STORED_DRAWS = 128, 1000
# With inputs, the former are resampled from this many.
_JUDGED = 512
# Noise below this share of the series' deviation is taken for rounding.
_RESOLUTION = 1e-7


def read_record(data: Data, largest: Order, input_lags: tuple[int, ...]) -> Record:
    """Scale the data from the first value on, and keep the lags that they can bear."""
    first = int(np.isnan(data.y).argmin())
    y, X = data.y[first:], data.X[first:]
    lags = input_lags if X.shape[1] and any(input_lags) else ()
    if len(lags) * X.shape[1] > MAX_INPUT_TERMS:
        raise ValueError(
            f"input_lags and {X.shape[1]} columns of X give {len(lags) * X.shape[1]} "
            f"variables, above the limit of {MAX_INPUT_TERMS}: lower input_lags, or "
            "drop columns."
        )
    most = supported_lags(y, 0 if lags else X.shape[1])
    variables = Variables(
        min(largest.p, most),
        lags,
        min(largest.q, most),
        Scaling.of(y, center=False),
        Scaling.of(X, center=not lags),
    )
    left = y[variables.n_given :]
    if lags and len(np.unique(left[~np.isnan(left)])) < 2:
        raise ValueError(
            f"input_lags up to {max(lags)} leave too little of the {len(y)} rows to "
            "learn from: lower input_lags."
        )
    exogenous = variables.exogenous(X, variables.n_given)
    return Record(variables, variables.y.apply(y), *exogenous)


def fit_terms(
    data: Data,
    record: Record,
    degree: int,
    robust: bool,
    run: RunLength,
    rng: np.random.Generator,
) -> Fit:
    """Sample the terms; report the most probable set among those of the best order."""
    variables = record.variables
    with progress(run.verbose, None, " passes") as count:
        pilot = find_pilot(record, degree, robust, count)
    regression = pilot.regression
    names = variables.names(data.y_names[0], data.x_names)
    labels = [label(term[term >= 0], names) for term in regression.factors]
    draws, convergence = sample(regression, labels, run, rng)
    visited = variables.orders(regression.monomials(draws))
    orders = OrderTable.from_draws(visited)
    score = np.where((visited == orders.best).all(axis=1), draws.log_posterior, -np.inf)
    terms = draws.terms[score.argmax()]
    terms = terms[terms >= 0]
    point, root = regression.solve(terms)

    # Outliers had little say in the coefficients, but they are part of the noise.
    whole = record.y[variables.n_given :]
    kept = run_model(record, pilot.y, point, pilot)
    resid = kept._replace(y=whole)
    spare = max(len(resid.squares) - record.fixed.shape[1] - len(terms) - 2, 1)
    sigma2 = max(resid.squares.sum() / spare, _RESOLUTION**2 * np.nanvar(whole))
    inflation = sigma2 / point.sigma2[0]

    def thinned(count: int) -> Array:
        length = len(visited) // run.n_chains
        rows = np.linspace(0, length - 1, min(-(-count // run.n_chains), length))
        return length * np.arange(run.n_chains)[:, None] + rows.astype(int)

    few = draws.take(thinned(_JUDGED if variables.lags else _FORECAST_DRAWS).ravel())
    if variables.lags:
        few = followers(record, few, pilot, _FORECAST_DRAWS)
    predictor = _predictor(record, pilot, few, point, inflation, rng)
    mean, std, _, after = predictor.along(data.y, data.X)

    chosen = [labels[j] for j in terms]
    fixed_names = ["const", *(() if variables.lags else data.x_names)]
    params = _estimates(
        [*fixed_names, *chosen, "sigma2"], variables, pilot, point, root, sigma2
    )
    stored = thinned(_STORED_DRAWS)
    some = draws.take(stored.ravel())
    columns = _to_user(
        variables,
        regression.factors[terms],
        regression.fixed(some, rng),
        some.spread(terms),
    )
    noise = inflation * some.sigma2 * variables.y.scale**2
    named = zip(
        [*params.names, *Order._fields],
        [*columns.T, noise, *visited[stored.ravel()].T],
        strict=True,
    )
    coef = dict(zip(chosen, params.values[len(fixed_names) : -1], strict=True))
    linear = np.array([coef.get(name, 0.0) for name in names])
    _, p, q = orders.best
    deviations = np.sqrt(sigma2 / resid.gain[resid.seen]) * variables.y.scale
    llf = log_density(np.sqrt(resid.squares / sigma2)) - np.log(deviations)
    outliers = len(data.y) - len(whole) + np.flatnonzero(resid.seen & ~kept.seen)
    return Fit(
        predictor=after,
        order=orders.best,
        ar=linear[:p],
        ma=linear[variables.size - variables.q :][:q],
        sigma2=float(params.values[-1]),
        params=params,
        fitted=mean,
        fitted_std=std,
        llf=float(llf.sum()),
        n_params=len(params.names),
        n_obs=len(llf),
        orders=orders,
        problem=convergence.problem,
        n_iter=convergence.n_iter,
        notes={
            "Probability of nonlinearity": round(nonlinear_probability(orders), 3),
            "Selection": "terms",
            "Candidate terms": f"{len(labels)}, to degree {degree}",
            "Highest degree with a shock": pilot.noise_degree,
            **({"Outliers set aside": len(outliers)} if len(outliers) else {}),
            **convergence.notes,
        },
        draws={name: values.reshape(stored.shape) for name, values in named},
        extra={
            "terms": dict(
                zip(labels, probabilities(draws, len(labels)).tolist(), strict=True)
            ),
            "outliers": outliers,
        },
    )


def _predictor(
    record: Record,
    pilot: Pilot,
    draws: Draws,
    point: Draws,
    inflation: float,
    rng: np.random.Generator,
) -> TermPredictor:
    """Return the mixture of ``draws``, before it has seen any row."""
    variables, regression = record.variables, pilot.regression
    p, q = variables.p, variables.q
    return TermPredictor(
        variables,
        regression.fixed(draws, rng),
        np.sqrt(inflation * draws.sigma2),
        Equations.of(draws, regression, variables, pilot.values),
        Equations.of(point, regression, variables, pilot.values).sides(q),
        (float(np.nanmin(record.y)), float(np.nanmax(record.y))),
        np.zeros((len(draws.coef), p + q)),
        np.zeros((p + q, p + q)),
        np.zeros((max(variables.lags, default=0), len(variables.X.scale))),
    )


def _to_user(variables: Variables, factors: Array, fixed: Array, coef: Array) -> Array:
    """Return rows of coefficients in the user's units. The map is linear."""
    fixed = fixed * variables.y.scale
    if not variables.lags:
        fixed[:, 1:] /= variables.X.scale
        fixed[:, 0] -= fixed[:, 1:] @ variables.X.center
    # In extreme units a high power can pass the range of floats. Forecasts do not use
    # these numbers.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        units = variables.y.scale / evaluate(variables.scales[None], factors)[:, 0]
        return np.hstack([fixed, coef * units])


def _estimates(
    names: Sequence[str],
    variables: Variables,
    pilot: Pilot,
    point: Draws,
    root: Array,
    sigma2: float,
) -> Estimates:
    """Describe one model, whose terms' covariance has the square root ``root``."""
    regression, terms = pilot.regression, point.terms[0]
    factors = regression.factors[terms]
    values = _to_user(variables, factors, regression.fixed(point), point.coef)[0]
    # The fixed columns have an error of their own, and take up that of the terms.
    own = np.sqrt(point.sigma2) * regression.root.T
    axes = _to_user(
        variables,
        factors,
        np.vstack([own, -(regression.explained[:, terms] @ root).T]),
        np.vstack([np.zeros((len(own), len(terms))), root.T]),
    )
    noise = sigma2 * variables.y.scale**2
    with np.errstate(over="ignore", invalid="ignore"):
        std = np.append(np.hypot.reduce(axes), noise * np.sqrt(2 / regression.dof))
        return Estimates.from_normal(names, np.append(values, noise), np.abs(std))
