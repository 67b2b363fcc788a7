"""Progress and warnings, which go to standard error."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

COMPILING = "Compiling the numerical code, which takes a minute or two. Later commands reuse it."


def note(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        note(f"Warning: {warning}")


def refuse_faulty(faults: Sequence[str]) -> None:
    """The results are written, but a script must not take them for a plan."""
    from milp import InfeasibleError

    if faults:
        raise InfeasibleError(" ".join(faults))


@contextmanager
def working(task: str) -> Iterator[None]:
    """Say what is under way, with a spinner on a terminal."""
    from rich.console import Console

    from ebusdata.jit import on_first_compilation

    note(task)
    with Console(stderr=True).status(""), on_first_compilation(lambda: note(COMPILING)):
        yield
