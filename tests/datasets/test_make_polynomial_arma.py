import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from sklarma.datasets import make_polynomial_arma


def test_degree_one_is_a_linear_filter_of_the_seeded_shocks():
    y = make_polynomial_arma(
        50, order=(1, 2, 1), ar=[0.5, -0.3], ma=[0.4], sigma=2, random_state=3
    )
    shocks = 2 * np.random.default_rng(3).standard_normal(250)
    assert_allclose(y, lfilter([1, 0.4], [1, -0.5, 0.3], shocks)[200:])


def test_terms_come_by_degree_and_then_in_dictionary_order():
    a, b = [0.3, -0.2, 0.1, -0.15, 0.05], [0.4, 0.2]
    y = make_polynomial_arma(
        40, order=(2, 2, 1), ar=a, ma=b, const=0.1, sigma=0.3, burn_in=0, random_state=0
    )
    e = 0.3 * np.random.default_rng(0).standard_normal(40)
    one, two, shock = y[1:-1], y[:-2], e[1:-1]
    ar = np.dot(a, [one, two, one**2, one * two, two**2])
    assert_allclose(y[2:], 0.1 + ar + np.dot(b, [shock, shock**2]) + e[2:])


def test_seed_decides_the_series():
    first, same, other = (make_polynomial_arma(20, random_state=s) for s in (1, 1, 2))
    assert_array_equal(first, same)
    assert not np.allclose(first, other)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_samples": 0}, "n_samples"),
        ({"order": (1, 1)}, "order must be"),
        ({"order": (2, 2, 0), "ar": [0.5]}, "ar must hold 5"),
        ({"order": (1, 0, 1), "ma": [np.nan]}, "ma must hold 1"),
        ({"sigma": 0}, "sigma"),
        ({"order": (2, 1, 0), "ar": [1, 5], "sigma": 3}, "escaped"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        make_polynomial_arma(**arguments)
