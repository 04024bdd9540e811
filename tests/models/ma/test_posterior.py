"""A sampler returns its prior, matches quadrature, and ranks the truth uniformly.

Run with ``-s`` to see the figures.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from sklarma import BayesianMA
from sklarma._models.ma.sampler import Chain
from sklarma._numerics.polynomials import ar_to_pacf
from sklarma._sarima import fitting, report
from sklarma.datasets import make_ma

from .references import exponential_orders, normal_orders, polynomials

ORDERS = {"normal": normal_orders, "exponential": exponential_orders}


def assert_prior(label, q, ma):
    """Orders are uniform on 0..3, and partial autocorrelations on (-1, 1)."""
    order_error = np.abs(np.bincount(q, minlength=4) / len(q) - 0.25).max()
    distances = [
        stats.kstest(column, "uniform", (-1, 2)).statistic
        for order in (1, 2, 3)
        for column in ar_to_pacf(-ma[q == order, :order]).T
    ]
    print(f"\n{label}: orders off by {order_error:.3f}, cdf by {max(distances):.3f}")
    assert order_error < 0.015
    assert max(distances) < 0.03


@pytest.mark.parametrize("constant", [False, True])
def test_exponential_chain_returns_the_prior(constant):
    # Missing values integrate to one, and so does one value with a free location.
    y = np.array([np.nan, 0.3 if constant else np.nan, np.nan])
    rng = np.random.default_rng(0)
    unknowns = 6 + constant
    size = unknowns + int(np.isnan(y).sum())
    # The proposals are arbitrary, since they must not change the target.
    directions = 0.3 * rng.normal(size=(4, unknowns, size))
    centres, scales = rng.uniform(0, 0.3, (4, size)), np.full((4, 3), 0.3)
    design = np.ones((int(constant), 3))
    tables = (directions, centres, scales)
    chain = Chain(y, design, constant, *tables, rng, 80_000, 1.0, None, 3.0, 2.0)
    chain.advance(320_000)
    rows = chain.trace.draws(0.01)
    q = rows[:, 0].astype(int)
    assert_prior(f"exponential, constant={constant}", q, rows[:, 3:6])
    rate = rng.standard_gamma(3 + q - constant + 3.0) / rows[:, 1]
    assert stats.kstest(rate, "gamma", (3, 0, 0.5)).statistic < 0.015


def test_normal_chains_return_the_prior(monkeypatch):
    fit_terms = fitting.fit_terms
    monkeypatch.setattr(
        fitting, "fit_terms", lambda *a: replace(fit_terms(*a), prior_only=True)
    )
    monkeypatch.setattr(report, "_N_KEPT_DRAWS", 10**6)
    y = make_ma(12, ma=[0.5], random_state=0)
    draws = BayesianMA(max_q=3, target_ess=10_000, random_state=0).fit(y)._result.draws
    ma = np.column_stack([draws[f"ma.L{lag}"].ravel() for lag in (1, 2, 3)])
    assert_prior("normal", draws["q"].ravel(), ma.astype(float))


def short_case(noise, case, seed):
    """Return the arguments of a fit, and the column whose coefficient is unknown."""
    y = make_ma(14, ma=[0.5, 0.2], noise=noise, random_state=seed)
    if case == "gaps":
        y[[4, 9]] = np.nan
    if case == "regressor":
        x = np.random.default_rng([seed, 1]).normal(size=14)
        return x[:, None], y + 2 * x, "n", x
    return (None, y, "n", None) if case == "no mean" else (None, y, "c", np.ones(14))


def quadrature_error(noise, case, seed, max_q, **precision):
    X, y, trend, column = short_case(noise, case, seed)
    exact = ORDERS[noise](y, max_q, column, **precision)
    model = BayesianMA(max_q=max_q, noise=noise, trend=trend, random_state=seed)
    found = model.fit(X, y).order_probabilities_.reindex(range(max_q + 1), fill_value=0)
    return np.abs(found.to_numpy() - exact).max()


CASES = ["mean", "no mean", "gaps", "regressor"]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("noise", ORDERS)
def test_order_probabilities_match_quadrature(noise, case):
    assert quadrature_error(noise, case, 0, max_q=2) < 0.03


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "points"), [("normal", 14), ("exponential", 19)])
def test_order_probabilities_match_quadrature_on_many_series(noise, points):
    errors = [
        quadrature_error(noise, case, seed, max_q=3, log2_points=points)
        for seed, case in enumerate(CASES * 3, 1)
    ]
    print(f"\n{noise}: median error {np.median(errors):.3f}, worst {max(errors):.3f}")
    assert max(errors) < 0.03


def ranks_of_truth(noise, n, awkward, rng):
    """Fit a series from the prior, and rank its parameters and its next value.

    The priors of location and scale are invariant, so any fixed values will do.
    """
    q = rng.integers(4)
    theta = np.zeros(3)
    theta[:q] = polynomials(rng.uniform(-1, 1, (1, q)))[0, 1:]
    y = make_ma(n + 1, ma=theta, noise=noise, random_state=rng)
    X = rng.normal(size=(n + 1, int(awkward)))
    y += X.sum(axis=1)
    y[rng.choice(n, 3 * awkward, replace=False)] = np.nan
    model = BayesianMA(max_q=3, noise=noise, target_ess=60, max_iter=4000)
    model.set_params(random_state=rng, trend="n" if awkward else "c")
    draws = model.fit(X[:n] if awkward else None, y[:n])._result.draws
    truth = {"q": q} | {f"ma.L{lag}": value for lag, value in enumerate(theta, 1)}
    pairs = {name: (draws.get(name, 0.0), value) for name, value in truth.items()}
    if noise == "exponential":
        name, value = ("x1", 1.0) if awkward else ("const", 1 + theta.sum())
        pairs |= {name: (draws[name], value), "sigma2": (draws["sigma2"], 1.0)}
    pairs["next"] = model.simulate(1, 1000, X[n:] if awkward else None, rng), y[n]
    return {
        name: np.mean(sample < value) + rng.random() * np.mean(sample == value)
        for name, (sample, value) in pairs.items()
    }


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("n", "awkward"), [(30, True), (80, False)])
@pytest.mark.parametrize(("noise", "runs"), [("normal", 200), ("exponential", 100)])
def test_truth_has_uniform_ranks(noise, runs, n, awkward):
    rng = np.random.default_rng(0)
    ranks = [ranks_of_truth(noise, n, awkward, rng) for _ in range(runs)]
    table = {name: np.array([row[name] for row in ranks]) for name in ranks[0]}
    # Folding the ranks shows a posterior that is too wide or too narrow.
    p_values = [
        stats.kstest(values, "uniform").pvalue
        for column in table.values()
        for values in (column, np.abs(2 * column - 1))
    ]
    print(f"\n{noise}, n={n}: least of {len(p_values)} p-values {min(p_values):.3f}")
    assert min(p_values) > 0.01 / len(p_values)
