import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.stattools import acovf

from sklarma.datasets import make_armmax


def test_one_component_has_the_covariances_of_its_arma_model():
    y = make_armmax(200_000, sigma2=0.1, const=1.0, random_state=0)
    truth = arma_acovf([1, -1.5, 0.7], [1, -0.8, 0.6], 5, sigma2=0.1)
    assert_allclose(acovf(y, nlag=4), truth, atol=0.01)
    assert y.mean() == pytest.approx(5, abs=0.02)


def test_components_have_their_shares_spells_and_colours():
    y, active = make_armmax(
        100_000,
        ar=[],
        ma=[[0.8], [-0.5]],
        weights=[3, 1],
        persistence=0.9,
        return_components=True,
        random_state=1,
    )
    assert active.mean() == pytest.approx(0.25, abs=0.02)
    assert np.mean(np.diff(active) != 0) == pytest.approx(0.0375, abs=0.003)
    products = y[1:] * y[:-1]
    means = [products[active[1:] == c].mean() for c in (0, 1)]
    assert_allclose(means, [0.8, -0.5], atol=0.04)


def test_an_impulse_in_x_gives_the_impulse_response():
    model = {"ar": [0.5], "random_state": 2}
    y = make_armmax(4, X=np.eye(4)[:, :1], input_coef=[[0], [2]], **model)
    assert_allclose(y - make_armmax(4, **model), [0, 2, 1, 0.5], atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weights": [1, 1]}, "weights"),
        ({"persistence": 2}, "persistence"),
        ({"ma": [[1], [1, 2]]}, "ma must"),
        ({"ar": [3.0]}, "explosive"),
        ({"X": np.ones((500, 1))}, "together"),
        ({"X": np.ones((9, 1)), "input_coef": [1]}, "shape"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        make_armmax(**arguments)
