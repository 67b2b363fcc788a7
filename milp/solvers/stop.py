"""The clock and Ctrl-C, as a flag that long computations look at."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Stop:
    """True once the time is up or Ctrl-C was pressed."""

    def __init__(self, time_limit: float | None = None) -> None:
        self._deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
        self.interrupted = False

    def __bool__(self) -> bool:
        return self.interrupted or self.seconds_left == 0

    def extend(self, seconds: float) -> None:
        self._deadline += seconds

    @property
    def seconds_left(self) -> float:
        return max(self._deadline - time.monotonic(), 0.0)


@contextmanager
def stopping(time_limit: float | None) -> Iterator[Stop]:
    """Turn the first Ctrl-C into a request to stop. A second one raises as usual."""
    stop = Stop(time_limit)

    def request(*_: object) -> None:
        if stop.interrupted:
            raise KeyboardInterrupt
        stop.interrupted = True

    # Only the main thread may set handlers, and a program that has set its own keeps it.
    ours = threading.current_thread() is threading.main_thread()
    ours = ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours:
        signal.signal(signal.SIGINT, request)
    try:
        yield stop
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
