from typing import Any

VALUES: int

class Nodes:
    def label(self, numbers: Any, values: Any, period: float) -> Any: ...
