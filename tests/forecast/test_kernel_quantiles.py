import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

from sklarma._forecast.boxcox import Scale, ScaleMixture


def mixture(rng, powers, width):
    y = rng.uniform(1, 9, 20)
    parts = []
    for power in powers:
        shape = (rng.integers(2, 9), 4)
        means, spreads = rng.normal(0, width, shape), rng.uniform(0.1, width, shape)
        parts.append((Scale.of(y, power), means, spreads))
    return ScaleMixture(tuple(parts))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.integers(0, 2**32),
    st.sampled_from([(1,), (0,), (0.5,), (1, 0.5, 0), (1.5, 0)]),
    st.sampled_from([0.3, 1, 5]),
)
def test_quantiles_invert_the_distribution_function(seed, powers, width):
    law = mixture(np.random.default_rng(seed), powers, width)
    levels = np.array([1e-6, 0.025, 0.5, 0.9, 0.999])
    for level, x in zip(levels, law.quantiles(levels), strict=True):
        masses = [
            special.ndtr((scale.forward(x) - m) / s) * (scale.power > 0 or x > 0)
            for scale, m, s in law.parts
        ]
        assert_allclose(np.vstack(masses).mean(axis=0), level, rtol=1e-6)


@pytest.mark.parametrize("powers", [(1,), (1, 0.5, 0)])
def test_the_standard_deviation_is_that_of_draws(powers):
    rng = np.random.default_rng(0)
    law = mixture(rng, powers, 0.4)
    noise = rng.standard_normal((20_000, 1, 1))
    draws = np.hstack([scale.inverse(m + s * noise) for scale, m, s in law.parts])
    expected = np.sqrt(((draws - law.mean) ** 2).mean(axis=(0, 1)))
    assert_allclose(law.std, expected, rtol=0.02)
