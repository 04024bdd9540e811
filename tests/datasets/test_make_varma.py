import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov

from sklarma.datasets import make_varma

from ..models.varma.models import V21


def test_moments_match_the_state_space_form():
    (a1, a2), (b,) = np.array(V21["ar"]), np.array(V21["ma"])
    eye, zero = np.eye(2), np.zeros((2, 2))
    transition = np.block([[a1, a2, b], [eye, zero, zero], [zero, zero, zero]])
    loading = np.vstack([eye, zero, eye])
    exact = solve_discrete_lyapunov(transition, loading @ V21["cov"] @ loading.T)
    y = make_varma(50_000, **V21, mean=[3, -1], random_state=0)
    assert_allclose(y.mean(axis=0), [3, -1], atol=0.04)
    assert_allclose(np.cov(np.hstack([y[1:], y[:-1]]).T), exact[:4, :4], atol=0.08)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_samples": 0}, "n_samples"),
        ({"ar": [0.5, 0.2]}, "ar must hold square"),
        ({"ma": [[np.nan]]}, "ma must be finite"),
        ({"ar": np.eye(2), "mean": [1, 2, 3]}, "disagree"),
        ({"cov": [[1, 2], [2, 1]]}, "positive definite"),
        ({"ar": [[10.0]]}, "explosive"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        make_varma(**arguments)
