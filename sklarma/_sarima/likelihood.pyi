from .target import Target

class Grams:
    def __init__(self, target: Target, portable: bool = ...) -> None: ...
