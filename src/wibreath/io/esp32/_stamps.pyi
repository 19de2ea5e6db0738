from wibreath.arrays import Floats

class Stamps:
    def place(
        self, sequence: Floats, arrival_s: Floats, period: float, rate_hz: float
    ) -> Floats: ...
