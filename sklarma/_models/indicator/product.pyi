from sklarma._utils.types import Array

def gated_product(
    shut: Array, opened: Array, table: Array, spacing: float
) -> Array: ...
