"""Regressors that are not plain numbers."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sklarma import BayesianARIMA, CriterionARIMA

from ..base.models import Drift, OnlineDrift, noise

pytestmark = pytest.mark.filterwarnings("error")

WEATHER = np.resize(["sun", "rain", "snow", "sun", "rain"], 30)
DUMMIES = pd.get_dummies(WEATHER, drop_first=True).to_numpy(float)


@pytest.mark.parametrize(
    "X",
    [
        pd.DataFrame({"sky": WEATHER}),
        pd.DataFrame({"sky": WEATHER}, dtype="category"),
        pd.Series(WEATHER, name="sky", dtype="string"),
        pl.DataFrame({"sky": WEATHER}),
        pl.DataFrame({"sky": WEATHER}, schema={"sky": pl.Categorical}),
        WEATHER[:, None],
        sparse.csr_matrix(DUMMIES),
    ],
)
def test_categories_are_their_dummies(X):
    model = pickle.loads(pickle.dumps(Drift().fit(X[:27], noise(27))))
    assert_array_equal(model.data_.X, DUMMIES[:27])
    expected = Drift().fit(DUMMIES[:27], noise(27)).forecast(3, DUMMIES[27:])
    assert_array_equal(model.forecast(3, X[27:]), expected)


def test_levels_are_matched_by_value_and_an_unseen_one_is_named():
    X = pd.DataFrame({"shift": pd.Categorical(np.arange(30) % 3, [2, 1, 0, 7])})
    model = Drift().fit(X, noise(30))
    assert list(model.params_.index[1:-1]) == ["shift_1", "shift_0"]
    base = model.forecast(1, [2])[0]
    for later in ([1], [1.0], ["1"], pd.Series([1], dtype="category")):
        assert model.forecast(1, later)[0] == pytest.approx(base + 1)
    with pytest.raises(ValueError, match=r"category '7' in row 1, column 'shift'"):
        model.forecast(2, pd.DataFrame({"shift": [1, 7]}))
    stream = OnlineDrift().partial_fit(X[:1], [0.0])
    assert stream.partial_fit([[7]], [1.0]).data_.X.tolist() == [[0, 0, 1]]


def test_a_missing_category_is_a_level():
    X = pd.DataFrame({"holiday": np.where(np.arange(30) % 7, None, "fair")})
    assert_array_equal(Drift().fit(X, noise(30)).data_.X[:, 0], X["holiday"].isna())


def test_numbers_as_text_are_numbers_and_never_categories():
    X = pd.DataFrame({"price": np.resize([1.5, 2.25, 1000], 30)})
    model = Drift().fit(X.astype(str), noise(30).astype(str))
    assert_array_equal(model.data_.X, X)
    assert_array_equal(model.data_.y, noise(30))
    with pytest.raises(ValueError, match="row 0, column 'price': '1,5'"):
        Drift().fit(X.map(lambda v: f"{v:g}".replace(".", ",")), noise(30))
    with pytest.raises(ValueError, match="row 0, column 'price': 'free'"):
        model.forecast(1, pd.DataFrame({"price": ["free"]}))


def test_labels_that_never_repeat_are_refused():
    with pytest.raises(ValueError, match=r"'note' of X has 30 different labels"):
        Drift().fit(
            pd.DataFrame({"note": [f"order {k}" for k in range(30)]}), noise(30)
        )


@pytest.mark.parametrize("kind", [BayesianARIMA, CriterionARIMA])
def test_missing_regressors_do_not_bias_their_effect(kind):
    X = pd.DataFrame({"price": noise(300, 1)})
    y = 5 * X["price"] + noise(300)
    with pytest.warns(UserWarning, match=r"\['price'\].* 75 row"):
        model = kind(order=(0, 0, 0)).fit(
            X.mask(X.index.to_frame().mod(4).eq(1).values), y
        )
    assert_allclose([model.coef_[0], model.sigma2_], [5, 1], atol=0.25)
    with pytest.warns(UserWarning, match=r"future values of \['price'\]"):
        found = model.forecast(3, [1, np.nan, 3])
    assert_allclose(found, model.forecast(3, [1, 2, 3]))
