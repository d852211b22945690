"""The forwarder's rate limit: a token bucket."""

from math import inf

_BURST_SECONDS = 0.1


class Budget:
    def __init__(self, rate: int) -> None:
        self.rate = rate
        self.left, self._filled_at = 0.0, -inf

    def refill(self, now: float) -> None:
        self.left = min(self.left + (now - self._filled_at) * self.rate, self.rate * _BURST_SECONDS)
        self._filled_at = now
