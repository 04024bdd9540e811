from sklarma._utils.types import Array

class Part:
    def __init__(
        self,
        degree: Array,
        n_vars: Array,
        linear: Array,
        held: Array,
        coef: Array,
        limits: Array,
        basis: Array,
        box: Array,
    ) -> None: ...

def run(
    ar: Part,
    ma: Part,
    draw: Array,
    offset: Array,
    y: Array,
    gain: Array,
    noise: Array,
    state: Array,
    mean: Array,
) -> None: ...
