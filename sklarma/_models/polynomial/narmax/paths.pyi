from sklarma._utils.types import Array

from .equations import Equations

def run(
    equations: Equations,
    draw: Array,
    offset: Array,
    inputs: Array,
    y: Array,
    gain: Array,
    noise: Array,
    state: Array,
    mean: Array,
) -> None: ...
