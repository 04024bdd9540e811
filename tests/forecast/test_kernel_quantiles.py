import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

from sklarma._forecast.boxcox import Scale
from sklarma._forecast.scale_mixture import Part, ScaleMixture


def mixture(rng, powers, width):
    y = rng.uniform(1, 9, 20)
    parts = []
    for power in powers:
        shape = (rng.integers(2, 9), 4)
        means, spreads = rng.normal(0, width, shape), rng.uniform(0.1, width, shape)
        parts.append(Part(Scale.of(y, power), means, spreads, rng.random(shape)))
    total = sum(part.weights.sum(axis=0) for part in parts)
    return ScaleMixture(tuple(p._replace(weights=p.weights / total) for p in parts))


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
            w * special.ndtr((scale.forward(x) - m) / s) * (scale.power > 0 or x > 0)
            for scale, m, s, w in law.parts
        ]
        assert_allclose(np.vstack(masses).sum(axis=0), level, rtol=1e-6)


@pytest.mark.parametrize("powers", [(1,), (1, 0.5, 0)])
def test_the_moments_are_those_of_draws(powers):
    law = mixture(np.random.default_rng(0), powers, 0.4)
    noise = special.ndtri((np.arange(20_000) + 0.5) / 20_000)[:, None, None]
    draws = np.hstack([scale.inverse(m + s * noise) for scale, m, s, _ in law.parts])
    weights = np.vstack([part.weights for part in law.parts])
    assert_allclose(law.mean, (weights * draws.mean(axis=0)).sum(axis=0), rtol=1e-4)
    squares = ((draws - law.mean) ** 2).mean(axis=0)
    assert_allclose(law.std**2, (weights * squares).sum(axis=0), rtol=1e-3)


def plain(power, mean, std, weight, **ends):
    scale = Scale(power, 1.0, 0.0, 1.0, 1.0, **ends)
    return Part(scale, *(np.full((1, 1), float(v)) for v in (mean, std, weight)))


@pytest.mark.parametrize("std", [1, 16])
def test_a_curved_part_has_no_density_beyond_its_ends(std):
    law = ScaleMixture((plain(1, 1, 1, 0.9), plain(0, 0, std, 0.1, ceiling=2.0)))
    shift = special.ndtri(0.025 / 0.9)
    found = law.quantiles(np.array([0.025, 0.975]))[:, 0]
    assert_allclose(found, [1 + shift, 1 - shift], rtol=1e-8)


def test_a_first_guess_at_the_origin_of_a_root_scale_moves_on():
    law = ScaleMixture((plain(1, 0, 1, 0.5), plain(0.5, 0, 1, 0.5, origin=1.0)))
    # Phi(x) + Phi(2 sqrt(x - 1) - 2) = 1.
    assert_allclose(law.quantiles(np.array([0.5])), 4 - 8**0.5, rtol=1e-8)
