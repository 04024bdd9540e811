"""What must hold on any series."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from .estimators import ONLINE, arma, each, fit_demanding, noise, quick, table

pytestmark = pytest.mark.filterwarnings("error", "ignore::UserWarning")


def examples(count):
    # Shrinking would take thousands of fits.
    return settings(
        derandomize=True,
        deadline=None,
        max_examples=count,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )


@st.composite
def series(draw):
    """Noise, walks and counts, in any units, with gaps and outliers."""
    n, seed = draw(st.integers(8, 50)), draw(st.integers(0, 10**6))
    shape = draw(st.sampled_from([np.array, np.cumsum, np.exp, np.round]))
    y = shape(arma(n, seed)) + draw(st.sampled_from([0, 30]))
    for row in draw(st.sets(st.integers(0, n - 1), max_size=3)):
        y[row] = draw(st.sampled_from([np.nan, np.nan, 0, 200]))
    return y * 10.0 ** draw(st.integers(-12, 12))


wild = st.lists(
    st.floats(-1e100, 1e100) | st.integers(-2, 2).map(float) | st.just(np.nan),
    min_size=3,
    max_size=25,
).map(np.array)


def check_forecasts(name, y):
    assume(np.count_nonzero(~np.isnan(y)) >= 3)
    assume(not 0 < np.nanmax(np.abs(y)) < 1e-100)
    try:
        model = fit_demanding(quick(name), y)
    except ValueError as error:
        assume("would overflow" not in str(error))
        raise
    forecast = model.get_forecast(8)
    found = table(model, 8)
    assert np.isfinite(found).all()
    assert np.isfinite(model.simulate(8, 5)).all()
    (l99, u99), (l80, u80), (l10, u10) = (
        forecast.conf_int(alpha).T for alpha in (0.01, 0.2, 0.9)
    )
    assert (np.diff([l99, l80, l10, u10, u80, u99], axis=0) >= 0).all()
    assert_array_equal(table(pickle.loads(pickle.dumps(model)), 8), found)


@each()
@examples(12)
@given(y=series() | wild)
def test_forecasts_are_finite_nested_and_survive_a_pickle(name, y):
    check_forecasts(name, y)


@pytest.mark.slow
@each()
@examples(80)
@given(y=wild)
def test_whatever_fit_accepts_can_forecast(name, y):
    check_forecasts(name, y)


@each()
@examples(5)
@given(y=series(), power=st.integers(-40, 40))
def test_rescaling_y_rescales_the_forecast(name, y, power):
    # A power of two scales without rounding, so samplers take the same path.
    factor = 2.0**power
    plain, scaled = (fit_demanding(quick(name), k * y) for k in (1, factor))
    assert scaled.order_ == plain.order_
    expected = table(plain)
    assert_allclose(table(scaled) / factor, expected, atol=1e-3 * expected[1].min())


cuts = st.sets(st.integers(1, 39), min_size=1, max_size=5).map(sorted)
gaps = st.sets(st.integers(0, 39), max_size=6).map(sorted)


@each()
@examples(8)
@given(cuts=cuts, gaps=gaps)
def test_update_in_pieces_equals_update_at_once(name, case, cuts, gaps):
    X, y = case.X_next, case.y_next.mask(np.isin(range(40), gaps))
    whole, pieces = copy.copy(case.model).update(X, y), copy.copy(case.model)
    for rows in np.split(np.arange(40), cuts):
        pieces.update(X.iloc[rows], y.iloc[rows])
    future = noise((6, 2))
    assert_allclose(table(pieces, 6, future), table(whole, 6, future), rtol=1e-8)
    assert_allclose(pieces.fittedvalues_, whole.fittedvalues_, rtol=1e-8)
    assert pieces.resid_.index.equals(whole.resid_.index)


@each(ONLINE)
@examples(15)
@given(y=series(), cuts=cuts)
def test_any_chunking_of_a_stream_gives_the_same_result(name, y, cuts):
    whole, pieces = quick(name).partial_fit(y), quick(name)
    for chunk in np.split(y, [cut for cut in cuts if cut < len(y)]):
        pieces.partial_fit(chunk)
    assert pieces.order_ == whole.order_
    expected = table(whole)
    assert_allclose(table(pieces), expected, atol=1e-8 * expected[1].min())
