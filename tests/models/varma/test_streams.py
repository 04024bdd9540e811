"""partial_fit and update: chunking, causality, failure and long streams."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklarma import MultiModelVARMA
from sklarma.datasets import make_varma

from .models import COV, V11, V21, state_of

ARGUMENTS = st.fixed_dictionaries(
    {
        "forgetting": st.sampled_from([1.0, 0.9]),
        "trend": st.sampled_from("cn"),
        "noise_cov": st.sampled_from([None, COV]),
        "prediction": st.sampled_from(["weighted", "most_probable"]),
    }
)


@st.composite
def streams(draw):
    """Draw 40 rows, which may start stuck or missing, and may have gaps."""
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    y, X = rng.normal(size=(40, 2)).cumsum(axis=0), rng.normal(size=(40, 1))
    y[: draw(st.integers(0, 6)), 0] = draw(st.sampled_from([0.0, 2.0, np.nan]))
    y[rng.random(y.shape) < draw(st.sampled_from([0, 0.03, 0.3]))] = np.nan
    y[draw(st.lists(st.integers(0, 39), max_size=3))] = np.nan
    X[: draw(st.integers(0, 10))] = 0
    return X, y


def assert_same_state(first, second):
    for a, b in zip(state_of(first), state_of(second), strict=True):
        assert_array_equal(a, b)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(streams(), ARGUMENTS, st.sets(st.integers(1, 39), min_size=1))
def test_any_chunking_gives_the_same_state_to_the_last_bit(stream, arguments, cuts):
    X, y = stream
    whole, pieces = MultiModelVARMA(**arguments).fit(X, y), MultiModelVARMA(**arguments)
    paths, fitted = [], []
    for rows in np.split(np.arange(40), sorted(cuts)):
        pieces.partial_fit(X[rows], y[rows])
        paths.append(pieces.order_probability_path_)
        fitted.append(pieces.fittedvalues_)
    assert_same_state(pieces, whole)
    pd.testing.assert_frame_equal(pd.concat(paths), whole.order_probability_path_)
    assert_array_equal(np.vstack(fitted), whole.fittedvalues_)
    assert_array_equal(pieces.forecast(3, X[:3]), whole.forecast(3, X[:3]))


@settings(derandomize=True, deadline=None, max_examples=25)
@given(streams(), ARGUMENTS, st.integers(0, 39))
def test_no_prediction_depends_on_its_own_or_later_rows(stream, arguments, row):
    X, y = stream
    other = y.copy()
    other[row:] = 1e3 * other[row:] + 7
    first, second = (MultiModelVARMA(**arguments).fit(X, v) for v in (y, other))
    assert_array_equal(first.fittedvalues_[: row + 1], second.fittedvalues_[: row + 1])


@settings(derandomize=True, deadline=None, max_examples=20)
@given(streams(), st.integers(26, 39))
def test_update_in_pieces_equals_update_at_once_and_learns_nothing(stream, cut):
    X, y = stream
    once, pieces = (MultiModelVARMA().fit(X[:25], y[:25]) for _ in range(2))
    params, expected = once.params_, once.predict_one_step(X[25:], y[25:])
    once.update(X[25:], y[25:])
    pieces.update(X[25:cut], y[25:cut]).update(X[cut:], y[cut:])
    assert_same_state(once, pieces)
    assert_array_equal(once.fittedvalues_[25:], expected)
    pd.testing.assert_series_equal(once.params_, params)


@pytest.mark.parametrize("n", [1, 2, 3, 10])
def test_a_stream_forecasts_from_its_first_row(n):
    y = make_varma(n + 1, **V11, mean=50, random_state=0)
    model = MultiModelVARMA().partial_fit(y=y[:n])
    forecast = model.get_forecast(5)
    assert np.isfinite(forecast.conf_int()).all()
    assert_allclose(forecast.predicted_mean, 50, atol=10)
    assert_allclose(model.predict_one_step(y=y[n:]), forecast.predicted_mean[:1])


def test_dates_go_on_through_single_rows_updates_and_skipped_days():
    dates = pd.date_range("2020-01-01", periods=30, freq="D")
    y = pd.DataFrame(make_varma(30, **V11, random_state=0), dates, ["a", "b"])
    model = MultiModelVARMA()
    for t in range(20):
        model.partial_fit(y=y[t : t + 1])
    model.update(y=y[20:24])
    assert list(model.order_probability_path_.index) == [dates[19]]
    model.partial_fit(y=y[26:])
    assert list(model.order_probability_path_.index) == list(dates[24:])
    assert model.forecast().index[0] == pd.Timestamp("2020-01-31")


@pytest.mark.parametrize("method", ["partial_fit", "update"])
@pytest.mark.parametrize(
    ("chunk", "message"),
    [
        ([[0, 0], [np.inf, 0]], "infinity in row 1"),
        ([[0, 0, 0]], "3 column"),
        ([[0, 0], [0, 0], [1e99, 0]], "explosive: by row 2"),
    ],
)
def test_a_rejected_chunk_changes_nothing(method, chunk, message):
    model = MultiModelVARMA().fit(y=1e-9 * make_varma(50, **V11, random_state=0))
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match=message):
        getattr(model, method)(y=chunk)
    assert pickle.dumps(model) == before


def test_a_pickled_model_goes_on_learning():
    y = make_varma(100, **V11, random_state=0)
    model = MultiModelVARMA().fit(y=y[:60])
    stored = pickle.dumps(model)
    assert b"_varma.kernel" not in stored
    copy = pickle.loads(stored)
    pd.testing.assert_series_equal(copy.params_, model.params_)
    assert_same_state(copy.partial_fit(y=y[60:]), MultiModelVARMA().fit(y=y))


def test_only_forgetting_follows_a_change_of_coefficients_and_noise():
    old = make_varma(1500, ar=0.7 * np.eye(2), random_state=0)
    new = make_varma(500, ar=-0.5 * np.eye(2), cov=0.25 * np.eye(2), random_state=1)
    y = np.vstack([old, new])
    model = MultiModelVARMA(max_p=1, max_q=0, forgetting=0.98).fit(y=y)
    assert_allclose(model.ar_coef_[0], -0.5 * np.eye(2), atol=0.25)
    assert_allclose(model.sigma2_, 0.25 * np.eye(2), atol=0.1)
    assert (model.set_params(forgetting=1.0).fit(y=y).ar_coef_[0].diagonal() > 0).all()


def check_definite(model):
    state = state_of(model)
    assert all(np.isfinite(array).all() for array in state)
    assert (np.diagonal(state.factor, axis1=2, axis2=3) > 0).all()
    assert np.linalg.eigvalsh(model.sigma2_).min() > 0
    assert np.linalg.eigvalsh(model.get_forecast(3).var_pred_mean).min() > 0


@pytest.mark.parametrize("stuck", [[0], [0, 1]])
def test_covariances_do_not_wind_up_in_a_constant_stretch(stuck):
    y = make_varma(6000, **V11, random_state=0)
    y[500:5500, stuck] = y[499, stuck]
    model = MultiModelVARMA(max_p=2, max_q=1, forgetting=0.97).fit(y=y[:5500])
    check_definite(model)
    model.partial_fit(y=y[5500:])
    assert np.abs(model.resid_).max() < 10
    assert model.resid_[100:].std() < 1.2


@pytest.mark.slow
@pytest.mark.parametrize("forgetting", [1.0, 0.99])
def test_a_million_rows_leave_the_state_definite_and_its_size_flat(forgetting):
    y = make_varma(50_000, **V21, random_state=0)
    model, sizes = MultiModelVARMA(max_p=2, max_q=1, forgetting=forgetting), set()
    for chunk in range(20):
        model.partial_fit(y=np.tile(y[-1], (len(y), 1)) if 8 <= chunk < 14 else y)
        check_definite(model)
        sizes.add(len(pickle.dumps(model)))
    assert max(sizes) - min(sizes) < 100
    assert model.order_ == (2, 1)
    assert model.resid_.std() < 1.1
