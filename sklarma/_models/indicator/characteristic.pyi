from sklarma._utils.types import Array

def expected_cosine(
    shut: Array, opened: Array, table: Array, spacing: float
) -> Array: ...
