"""Child processes that never outlive the work that started them, on POSIX systems and on Windows."""

import os
import signal
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import psutil

GRACE_SECONDS = 2.0
ENDING_SIGNALS = tuple(
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
)
"""Those that end a process on the spot unless it handles them. Each system has some of them."""
_running: set[subprocess.Popen[bytes]] = set()


@contextmanager
def ending_tidily() -> Iterator[None]:
    """SIGTERM or SIGHUP first unwinds this block, as Ctrl-C would, and then ends the process as usual.

    A signal that the program handles or ignores, as under `nohup`, is left alone.
    """
    received: list[int] = []

    def unwind(number: int, frame: object) -> None:
        received.append(number)
        if len(received) == 1:  # a closing terminal sends several, which must not cut the tidying short
            raise KeyboardInterrupt

    may_handle = threading.current_thread() is threading.main_thread()
    taken = [number for number in ENDING_SIGNALS if may_handle and signal.getsignal(number) == signal.SIG_DFL]
    try:
        for number in taken:
            signal.signal(number, unwind)
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])


@contextmanager
def started(arguments: list[str], directory: Path, stderr: IO[bytes]) -> Iterator[subprocess.Popen[bytes]]:
    """A program in a process group of its own, which is stopped on leaving unless it has ended well."""
    process = subprocess.Popen(
        arguments,
        cwd=directory,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=stderr,
        start_new_session=True,
    )
    try:
        _running.add(process)
        yield process
    finally:
        _running.discard(process)
        if process.returncode != 0:
            _stop(process)


def stop_all() -> bool:
    """Stop the programs that other threads are waiting for. Returns whether there were any."""
    running = list(_running)
    for process in running:
        _stop(process)
    return bool(running)


def _stop(process: subprocess.Popen[bytes]) -> None:
    """End the process and all that it started. It is asked first, so that it can free a licence."""
    family = []
    if process.returncode is None:
        with suppress(psutil.Error):
            leader = psutil.Process(process.pid)
            family = [leader, *leader.children(recursive=True)]
    try:
        _signal(process.pid, family, force=False)
        with suppress(subprocess.TimeoutExpired):
            process.wait(GRACE_SECONDS)
    finally:
        _signal(process.pid, family, force=True)
        process.wait()


def _signal(group: int, family: list[psutil.Process], force: bool) -> None:
    """The group has the orphans. The family has those that left it, or all where there are no groups."""
    grouped = hasattr(os, "killpg")
    if grouped:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(group, signal.SIGKILL if force else signal.SIGTERM)
    for member in family:
        with suppress(psutil.Error, OSError):
            if force:
                member.kill()
            elif not grouped or os.getpgid(member.pid) != group:
                member.terminate()
