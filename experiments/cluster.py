"""Where simulator batches run."""

from collections.abc import Iterator
from contextlib import contextmanager

from bilevel.store import Runner, one_by_one


@contextmanager
def simulator_pool(workers: int | None, scheduler: str | None) -> Iterator[Runner]:
    yield one_by_one
