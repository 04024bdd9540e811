import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklarma import ARMMAX
from sklarma.datasets import make_armmax

from . import twins

COLOURS = [[0.8], [-0.8]]


def assert_same_state(ours, theirs):
    for a, b in zip(ours._mixture.state, theirs._mixture.state, strict=True):
        assert_array_equal(a, b)
    assert ours.params_.equals(theirs.params_)


def switching(n, seed, **arguments):
    return make_armmax(
        n, ar=[0.6], ma=COLOURS, persistence=0.995, random_state=seed, **arguments
    )


@pytest.mark.parametrize(
    "arguments",
    [{"ma_candidates": [-1, 0.4, 2], "forgetting": 0.95, "input_lags": 2}, {}],
    ids=["given", "searched"],
)
@settings(derandomize=True, deadline=None, max_examples=8)
@given(cuts=st.sets(st.integers(1, 69), min_size=1, max_size=6))
def test_any_chunking_gives_the_same_state(arguments, cuts):
    X, y = np.random.default_rng(0).standard_normal((70, 1)), switching(70, 1)
    y[[0, 9, 30, 31]] = np.nan
    whole, model, fitted = (
        ARMMAX(**arguments).partial_fit(X, y),
        ARMMAX(**arguments),
        [],
    )
    for rows in np.split(np.arange(70), sorted(cuts)):
        fitted.extend(model.partial_fit(X[rows], y[rows]).fittedvalues_)
    assert_same_state(model, whole)
    assert_array_equal(fitted, whole.fittedvalues_)


def test_row_by_row_is_fit_when_candidates_are_given():
    y, model = switching(100, 2), ARMMAX(ma_candidates=COLOURS)
    for value in y:
        model.partial_fit([value])
    assert_same_state(model, ARMMAX(ma_candidates=COLOURS).fit(y))


def test_partial_fit_keeps_the_ma_part_that_fit_found_and_learns_the_rest():
    y = make_armmax(3000, random_state=3)
    model = ARMMAX(order=(2, 2)).fit(y[:500])
    candidates = model.ma_candidates_
    model.partial_fit(y[500:])
    assert_array_equal(model.ma_candidates_, candidates)
    given = ARMMAX(order=(2, 2), ma_candidates=candidates).fit(y)
    assert_allclose(model.ar_coef_, given.ar_coef_, atol=1e-4)


def test_a_stream_without_candidates_finds_its_ma_part():
    y = make_armmax(5000, ar=[0.5], ma=[0.6], random_state=4)
    model = ARMMAX().partial_fit(y)
    assert_array_equal(model.ma_candidates_, ARMMAX().fit(y[:4096]).ma_candidates_)
    assert model._mixture.window is None


def test_the_true_candidate_leads_and_gains_weight():
    y = make_armmax(20_000, ar=[0.5], ma=[0.7], random_state=5)
    model = ARMMAX(ma_candidates=[-0.7, 0.0, 0.7], ranking="mixture")
    weights = [model.partial_fit(part).weights_ for part in np.split(y, [200, 2000])]
    assert_allclose(np.sum(weights, axis=1), 1)
    assert 0.5 < weights[1][2] < weights[2][2]


def test_a_mixture_beats_one_armax_when_the_colour_changes():
    y = switching(4000, 6)
    models = ARMMAX(ma_candidates=COLOURS, forgetting=0.9), ARMMAX()
    mixed, single = (m.fit(y[:2000]).score_samples(y[2000:]).mean() for m in models)
    assert mixed > single + 0.1


def test_with_forgetting_the_weights_follow_the_colour_through_update():
    first, second = (make_armmax(500, ar=[0.6], ma=c, random_state=7) for c in COLOURS)
    model = ARMMAX(ma_candidates=COLOURS, forgetting=0.9).fit(first)
    ar = model.ar_coef_
    assert model.weights_[0] > 0.8
    assert model.update(second[:100]).weights_[1] > 0.8
    assert_array_equal(model.ar_coef_, ar)


@pytest.mark.parametrize(
    ("X", "y"),
    [([[1.0], [2.0]], [0.0, np.inf]), ([["?"]], [1.0]), ([[1.0, 2.0]], [1.0])],
)
def test_a_rejected_chunk_changes_nothing(X, y):
    inputs = np.random.default_rng(8).standard_normal((50, 1))
    model = ARMMAX(ma_candidates=COLOURS).partial_fit(inputs, switching(50, 9))
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match=r"^[Xy] "):
        model.partial_fit(X, y)
    assert pickle.dumps(model) == before


def test_explosive_data_is_followed_until_it_is_refused():
    y = make_armmax(5000, ar=[1.05], ma=[0.3], burn_in=0, random_state=10)
    model = ARMMAX(ma_candidates=[0.0, 0.3]).partial_fit(y[:4000])
    assert_allclose(model.forecast(50), y[4000:4050], rtol=1e-6)
    assert np.isfinite(model.get_forecast(10_000).summary_frame()).all(axis=None)
    with pytest.raises(ValueError, match="beyond"):
        model.partial_fit(y[4000:])


@pytest.mark.parametrize("size", [2000, pytest.param(100_000, marks=pytest.mark.slow)])
def test_a_long_stream_with_a_constant_stretch_stays_flat_and_definite(size):
    y = make_armmax(10 * size, ar=[0.6], ma=[0.8], random_state=11)
    y[2 * size : 7 * size] = 0
    model, sizes = ARMMAX(ma_candidates=[0.8, -1.0, 2.0], forgetting=0.99), []
    for chunk in np.split(y, 10):
        state = model.partial_fit(chunk)._mixture.state
        assert np.linalg.eigvalsh(twins.product(state.posterior)).min() > 0
        assert (state.bands[:, 0, 0] >= 1).all()
        assert (model.get_forecast(5).se_mean > 0).all()
        sizes.append(len(pickle.dumps(model)))
    assert np.ptp(sizes) < 100
    # The noise has variance 1, and the series about 4.
    assert np.mean(model.resid_**2) < 1.3
