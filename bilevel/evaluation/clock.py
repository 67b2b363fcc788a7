"""The time that a method is charged, and where it went."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Clock:
    def __init__(self) -> None:
        self.parts = {"simulator": 0.0, "training": 0.0, "milp": 0.0}
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @contextmanager
    def timing(self, part: str) -> Iterator[None]:
        """Within another timing, the time counts for this part alone."""
        before, started = sum(self.parts.values()), self.seconds
        try:
            yield
        finally:
            self.parts[part] += self.seconds - started - (sum(self.parts.values()) - before)

    def add(self, seconds: float) -> None:
        """Charge for work that was done earlier, such as a stored simulator run."""
        self._started -= seconds
