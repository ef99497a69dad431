"""A rate limit that allows bursts."""


class TokenBucket:
    """A token bucket, handed the time."""

    def __init__(self, rate: float, burst: float) -> None:
        self._interval, self._burst_time = 1 / rate, (burst - 1) / rate
        self._full_at = float("-inf")

    @property
    def ready_at(self) -> float:
        return self._full_at - self._burst_time

    def spend(self, now: float) -> bool:
        if now < self.ready_at:
            return False
        self._full_at = max(self._full_at, now) + self._interval
        return True
