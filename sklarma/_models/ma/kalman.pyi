from sklarma._utils.types import Array

def filter_shocks(
    ma: Array, values: Array, fresh: Array, shocks: Array, cov: Array
) -> tuple[Array, Array]: ...
