from sklarma._utils.types import Array

from .state import BankState

class Filters:
    def __init__(self, state: BankState) -> None: ...
    def describe(self, f: int) -> tuple[Array, Array, float]: ...
