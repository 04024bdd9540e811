from .target import Target

class CrossProducts:
    def __init__(self, target: Target, portable: bool = ...) -> None: ...
