"""Models that the tests share."""

COV = [[1.0, 0.3], [0.3, 1.0]]
V11 = {"ar": [[[0.5, 0.3], [-0.2, 0.6]]], "ma": [[[0.4, -0.3], [0.3, 0.5]]], "cov": COV}
V21 = {
    "ar": [[[0.5, 0.2], [-0.2, 0.4]], [[-0.4, 0.1], [0.2, -0.3]]],
    "ma": [[[0.5, 0.2], [-0.3, 0.4]]],
    "cov": COV,
}


def state_of(model):
    """Return the arrays that a fitted MultiModelVARMA has learned."""
    return model._result.predictor.state
