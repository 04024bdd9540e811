import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose
from scipy import integrate, linalg, stats
from statsmodels.tsa.arima_process import arma_acovf

from sklarma._models.indicator.characteristic import expected_cosine
from sklarma._models.indicator.ecf import MAX_BLOCK, cubature
from sklarma._models.indicator.theory import (
    Model,
    _split_cosine,
    autocovariances,
    characteristic_function,
)
from sklarma.datasets import make_noise_indicator_arma

from . import twins

MODELS = [
    ([0.5], [0.5], 0.3173, 1.0),
    ([-0.6], [-0.9], 0.6, 2.0),
    ([0.9, -0.4], [0.8, 0.5], 0.4, 0.5),
    ([], [-0.7, 0.4, 0.5], 0.2, 1.0),
    ([0.3, 0.2, -0.4], [0.9], 0.5, 1.0),
]


def model_of(ar, ma, rate, sigma2):
    return Model(np.array(ar), np.array(ma), rate, sigma2)


def batch_mean(values):
    means = [part.mean(axis=0) for part in np.array_split(values, 50)]
    return np.mean(means, axis=0), stats.sem(means)


@pytest.mark.parametrize("parameters", MODELS)
def test_theory_agrees_with_a_long_simulation(parameters):
    model = model_of(*parameters)
    x = make_noise_indicator_arma(
        1_000_000,
        ar=model.ar,
        ma=model.ma,
        threshold=model.radius**2,
        sigma2=model.sigma2,
        random_state=0,
    )
    blocks = sliding_window_view(x, 5)
    mean, error = batch_mean(blocks * blocks[:, :1])
    assert (np.abs(mean - autocovariances(model, 5)) < 4 * error).all()

    nodes = np.random.default_rng(1).normal(size=(6, 5)) * 0.6 / x.std()
    mean, error = batch_mean(np.cos(blocks @ nodes.T))
    assert (np.abs(mean - characteristic_function(model, nodes)) < 4 * error).all()


def test_successive_gates_are_not_independent():
    model = model_of(*MODELS[0])
    x = make_noise_indicator_arma(2_000_000, random_state=0)
    mean, error = batch_mean(np.cos(x))
    # Equation 10 of the paper.
    powers = 0.5 ** np.arange(40)
    factors = (1 - model.rate) * np.exp(-((0.5 * powers) ** 2) / 2)
    factors += model.rate * np.exp(-(powers**2) / 2)
    assert abs(mean - np.exp(-0.5) * factors.prod()) > 6 * error
    assert abs(mean - characteristic_function(model, np.ones((1, 1)))[0]) < 3 * error


def test_autocovariances_are_equation_8_of_the_paper():
    a, b, m, sigma2 = 0.7, 0.4, 0.3, 2.0
    first = a + b * m * (1 + a * (a + b))
    expected = np.r_[1 + b * m * (2 * a + b), first * a ** np.arange(5)]
    found = autocovariances(model_of([a], [b], m, sigma2), 6)
    assert_allclose(found, sigma2 * expected / (1 - a * a))


@pytest.mark.parametrize("threshold", [0, 1e-16, 60, np.inf])
@pytest.mark.parametrize(("ar", "ma"), [m[:2] for m in MODELS] + [([0.998], [0.5])])
def test_limits_are_gaussian_arma_and_ar(ar, ma, threshold):
    model = model_of(ar, ma, stats.chi2.sf(threshold, 1), 1.5)
    moving = np.r_[1, ma] if threshold < 1 else np.ones(1)
    expected = arma_acovf(np.r_[1, -model.ar], moving, 4, sigma2=1.5)
    assert_allclose(autocovariances(model, 4), expected, rtol=1e-6, atol=1e-7)
    nodes = np.random.default_rng(0).normal(size=(20, 4)) / np.sqrt(expected[0])
    gaussian = np.exp(-0.5 * np.sum(nodes @ linalg.toeplitz(expected) * nodes, axis=1))
    assert_allclose(characteristic_function(model, nodes), gaussian, atol=1e-6)


@pytest.mark.parametrize("w", [0, 0.4, 3, 25])
def test_truncated_cosine_matches_quadrature(w):
    k = stats.norm.isf(0.15)
    small = 2 * integrate.quad(stats.norm.pdf, 0, k, weight="cos", wvar=w)[0]
    large = 2 * integrate.quad(stats.norm.pdf, k, 12, weight="cos", wvar=w)[0]
    assert_allclose(_split_cosine(np.array([w]), 0.3)[0, :2], [small, large], atol=1e-9)


@pytest.mark.parametrize("size", [0.3, 1, 8])
def test_product_matches_the_twin(size):
    shut, opened = size * np.random.default_rng(0).normal(size=(2, 9, 5))
    table = _split_cosine(np.arange(3000) / 64, 0.4) * [1, 1, 1 / 64, 1 / 64]
    expected = [
        twins.expected_cosine(*row, 0.4) for row in zip(shut, opened, strict=True)
    ]
    assert_allclose(expected_cosine(shut, opened, table, 1 / 64), expected, atol=1e-8)


def test_product_checks_shapes_and_stays_within_its_table():
    table, wild = np.ones((4, 4)), np.array([[np.nan], [np.inf]])
    assert np.isnan(expected_cosine(wild, wild, table, 1.0)).all()
    with pytest.raises(ValueError, match="same shape"):
        expected_cosine(wild, wild[:1], table, 1.0)
    with pytest.raises(ValueError, match="table"):
        expected_cosine(wild, wild, table[:1], 1.0)


@pytest.mark.parametrize("length", range(1, MAX_BLOCK + 1))
def test_cubature_integrates_even_polynomials(length):
    nodes, weights = cubature(length)
    # Under the weight, the sum of the coordinates is normal with variance length / 2.
    found = weights @ nodes.sum(axis=1) ** 4 / np.pi ** (length / 2)
    assert_allclose(found, 3 * (length / 2) ** 2)
