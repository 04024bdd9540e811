from .state import BankState

class Filters:
    def __init__(self, state: BankState) -> None: ...
