"""The prior of BayesianARIMA."""

from sklarma._sarima.prior import Prior

# Fitted to forecasts, and rounded; see examples/benchmarks/tune_prior.py. Stationary
# models keep flatter priors, so that large coefficients are found where they are real.
DEFAULT = Prior(
    differences=((-1, 0, -5), (-0.8, -0.5, -5)),
    first=(-1, -0.5, -1.1, -0.6),
    further=(-1.3, -1.5, -3, -2.5),
    further_differenced=-0.7,
    mixed=(-0.5, 0.5),
    undo=(0.6, 2.2),
    shapes=(
        # (block, is first, is mixed, differences)
        ((0, 1, None, 0), ((0.5, 0.7, 0.4),)),
        ((0, 1, 0, None), ((0.85, 0.1, 0.3),)),
        ((0, 1, 1, None), ((0.85, 0.55, 0.25),)),
        ((1, 1, None, 0), ((0.5, 0.1, 0.35),)),
        ((1, 1, 0, 1), ((0.85, 0.7, 0.3),)),
        ((1, 1, 1, 1), ((0.85, 0.45, 0.4),)),
        ((1, 1, None, 2), ((0.85, 0.95, 0.2),)),
        ((2, 1, None, 0), ((0.85, 0.6, 0.45),)),
        ((3, 1, None, 0), ((0.85, 0.45, 0.4),)),
        ((3, 1, None, 1), ((0.85, 1, 0.2),)),
        ((None, 0, None, 0), ((0.5, 0, 0.25),)),
        ((None, None, None, None), ((0.85, 0.05, 0.25),)),
    ),
    drift=((0.2, 0), (0.4, 0.05), (0.34, 1.2), (0.059, 40), (0.001, 1e6)),
    seasonal_drift=((0.15, 0), (0.35, 0.2), (0.4, 5), (0.099, 160), (0.001, 1e6)),
    scales=(0, -0.1, -0.5),
    tempering=0.25,
)
