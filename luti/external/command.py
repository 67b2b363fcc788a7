"""A user's program as a simulator: `frequencies.csv` in, `demand.csv` out."""

import math
import os
import shlex
import signal
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import IO

from ebusdata.demand import read_answer
from ebusdata.errors import InputError, SimulatorError
from ebusdata.exchange import Response, Service
from ebusdata.files import write_bytes, write_text
from ebusdata.tables import Source
from luti.external.processes import ending_tidily, started

FREQUENCIES, DEMAND = "{frequencies}", "{demand}"
GTFS, BUSES, YEAR, SEED = "{gtfs}", "{buses}", "{year}", "{seed}"
"""Filled in only where the command has them, so that a program which knows none gets what it expects."""
NO_BUSES = (
    "The simulator's command has no {buses}, so its riders do not answer the seats of each bus type. "
    "Seats and energy still count in the plan."
)
NO_YEAR = "The simulator's command has no {year}, so it answers for its own horizon in every year."
WINDOWS = os.name == "nt"
TAIL_BYTES, TAIL_LINES = 4_000, 20


class CommandSimulator:
    """A program as a simulator, run with no shell, once for each service.

    Parameters
    ----------
    command : str or sequence of str
        The program and its arguments. A string is split into words as a POSIX shell would, except that
        on Windows a backslash is an ordinary character. `{frequencies}` and `{demand}` become the paths of
        the files to read and to write. Whichever is absent is appended, in that order. `{buses}` becomes the
        path of each route's bus type, and `{year}` the years after the base year, or the word `horizon`.
        `{seed}` becomes a whole number, from which to draw any random ones. `{gtfs}` becomes the path of the
        service as a timetable, and makes `{frequencies}` optional.
    timeout_seconds : float or None, default 3600
        How long one run may take before it is stopped, with all that it started. None waits for ever.

    Attributes
    ----------
    command : tuple of str
        The words of the command.
    timeout_seconds : float or None
        As given.
    directory : pathlib.Path
        Where the program runs: the working folder when the simulator was made.

    Raises
    ------
    InputError
        If the command is empty or has an unclosed quote, or the timeout is not a positive, finite number.
    """

    def __init__(self, command: str | Sequence[str], timeout_seconds: float | None = 3_600.0) -> None:
        if timeout_seconds is not None and not 0 < timeout_seconds < math.inf:
            raise InputError(
                f"The simulator's timeout is {timeout_seconds!r}. Give a positive number of seconds."
            )
        self.command = _split(command)
        self.timeout_seconds = timeout_seconds
        self.directory = Path.cwd()
        self._feed_of: Callable[[Service], bytes] | None = None

    def __repr__(self) -> str:
        return f"CommandSimulator({shlex.join(self.command)!r}, timeout_seconds={self.timeout_seconds!r})"

    def __call__(self, service: Service) -> Response:
        """Run the program once.

        Parameters
        ----------
        service : Service
            The frequencies to write to `{frequencies}`.

        Returns
        -------
        Response
            What the program wrote to `{demand}`.

        Raises
        ------
        SimulatorError
            If the program cannot start, fails, runs out of time, or gives no usable answer.
        """
        # Its output goes to a file: a pipe would fill up, or be held open by a child that outlives it.
        with (
            ending_tidily(),
            tempfile.TemporaryDirectory(prefix="ebusplan-", ignore_cleanup_errors=True) as scratch,
            tempfile.TemporaryFile() as stderr,
        ):
            demand = Path(scratch, "demand.csv")
            arguments = self._arguments(service, demand)
            try:
                self._run(arguments, stderr)
                response = _read(demand, service)
            except SimulatorError as error:
                message = f"The simulator `{shlex.join(self.command)}` {error}{_tail(stderr)}"
                raise SimulatorError(message) from None
        asked = ((service.buses, BUSES, NO_BUSES), (service.year, YEAR, NO_YEAR))
        unheard = (warning for given, word, warning in asked if given is not None and not self._has(word))
        return replace(response, warnings=(*response.warnings, *unheard))

    def _has(self, placeholder: str) -> bool:
        return any(placeholder in word for word in self.command)

    def _for_city(self, feed_of: Callable[[Service], bytes]) -> "CommandSimulator":
        """A copy that can fill in `{gtfs}`."""
        bound = copy(self)
        bound._feed_of = feed_of
        return bound

    def _arguments(self, service: Service, demand: Path) -> list[str]:
        """The files that the command names are written beside `demand`."""
        words = [*self.command, *[FREQUENCIES] * (not self._has(FREQUENCIES) and not self._has(GTFS))]
        words += [DEMAND] * (not self._has(DEMAND))
        filled = {
            FREQUENCIES: demand.with_name("frequencies.csv"),
            BUSES: demand.with_name("buses.csv"),
            GTFS: demand.with_name("gtfs.zip"),
            DEMAND: demand,
        }
        # Not `write_table`, which marks ids such as "=A" for spreadsheets: a program needs them bare.
        write_text(filled[FREQUENCIES], service.to_frame().to_csv(index=False, lineterminator="\n"))
        if self._has(BUSES):
            write_text(filled[BUSES], _buses_text(service))
        if self._has(GTFS):
            if self._feed_of is None:
                raise InputError("{gtfs} needs a city. Call ebusplan.simulate(city, simulator=command).")
            write_bytes(filled[GTFS], self._feed_of(service))
        year = "horizon" if service.year is None else f"{service.year:g}"
        for placeholder, value in {**filled, YEAR: year, SEED: service.seed}.items():
            words = [word.replace(placeholder, str(value)) for word in words]
        return words

    def _run(self, arguments: list[str], stderr: IO[bytes]) -> None:
        with ExitStack() as stack:
            try:
                process = stack.enter_context(started(arguments, self.directory, stderr))
            except OSError as error:
                raise SimulatorError(
                    f"could not be started in {self.directory} ({error.strerror}). "
                    "Check that its first word is a program that can be run."
                ) from None
            try:
                status = process.wait(self.timeout_seconds)
            except subprocess.TimeoutExpired:
                raise SimulatorError(
                    f"gave no answer in {self.timeout_seconds:g} s and was stopped. "
                    "If it needs longer, raise its timeout."
                ) from None
        if status > 0:
            raise SimulatorError(f"failed with exit status {status}.")
        if status < 0:
            raise SimulatorError(f"was ended by signal {-status} ({signal.strsignal(-status)}).")


def _buses_text(service: Service) -> str:
    """It has no rows where every route has the standard bus."""
    if service.buses is None:
        return "route_id,bus_type,bus_capacity,energy_factor\n"
    return service.buses.to_frame(service.route_ids).to_csv(index=False, lineterminator="\n")


def _split(command: str | Sequence[str]) -> tuple[str, ...]:
    try:
        words = tuple(_words(command) if isinstance(command, str) else map(str, command))
    except ValueError as error:
        raise InputError(
            f"The simulator command cannot be read ({error}): {command}. Check its quotes."
        ) from None
    if not words:
        raise InputError("The simulator command is empty. Give a program and its arguments.")
    return words


def _words(command: str) -> list[str]:
    lexer = shlex.shlex(command, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if WINDOWS:  # where a backslash divides a path
        lexer.escape = ""
    return list(lexer)


def _read(demand: Path, service: Service) -> Response:
    if not demand.is_file():
        raise SimulatorError("ended without writing demand.csv. It must write to the path given as {demand}.")
    try:
        return read_answer(replace(Source.of_file(demand), name=demand.name), service)
    except InputError as error:
        raise SimulatorError(f"gave an answer that cannot be used. {error}") from None


def _tail(stderr: IO[bytes]) -> str:
    stderr.seek(max(0, stderr.seek(0, os.SEEK_END) - TAIL_BYTES))
    lines = stderr.read(TAIL_BYTES).decode(errors="replace").strip().splitlines()[-TAIL_LINES:]
    return "\n  ".join(["\nIts standard error ended:", *lines]) if lines else ""
