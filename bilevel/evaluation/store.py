"""Simulator runs, kept by simulator and service so that none is made twice."""

import hashlib
import os
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import platformdirs

from ebusdata.archive import DAMAGED, read_archive, table_from_arrays, table_to_arrays, write_archive
from ebusdata.exchange import MEASURES, Response, Service, Simulator


class TimedResponse(NamedTuple):
    response: Response
    seconds: float
    """What the run took when it was made."""
    stored: bool = False


Runner = Callable[[Simulator, Sequence[Service]], Iterator[tuple[int, TimedResponse]]]
"""Simulates a batch, and yields each service's position and response as soon as it has them."""


def timed(simulator: Simulator, service: Service) -> TimedResponse:
    started = time.perf_counter()
    response = simulator(service)
    return TimedResponse(response, time.perf_counter() - started)


def one_by_one(simulator: Simulator, services: Sequence[Service]) -> Iterator[tuple[int, TimedResponse]]:
    return ((position, timed(simulator, service)) for position, service in enumerate(services))


def default_store() -> Path | None:
    """`$EBUSPLAN_STORE`, or the user's cache folder if that can be written."""
    if named := os.environ.get("EBUSPLAN_STORE"):
        return Path(named)
    folder = platformdirs.user_cache_path("ebusplan")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


class StoredSimulator:
    """Reads from `folder` where it can. The folder is this simulator's alone; None keeps nothing."""

    def __init__(self, simulator: Simulator, folder: Path | None, runner: Runner = one_by_one) -> None:
        self._simulator, self._folder, self._runner = simulator, folder, runner

    def __call__(self, services: Sequence[Service]) -> list[TimedResponse]:
        """Runs of one service on different seeds are kept apart."""
        results = {k: found for k, service in enumerate(services) if (found := self.load(service))}
        missing = [k for k in range(len(services)) if k not in results]
        if missing:
            for position, result in self._runner(self._simulator, [services[k] for k in missing]):
                self._save(services[missing[position]], result)
                results[missing[position]] = result
        return [results[k] for k in range(len(services))]

    def load(self, service: Service) -> TimedResponse | None:
        if self._folder is None:
            return None
        try:
            about, arrays = read_archive(self._folder / _file_name(service))
            response = Response(
                **{name: arrays[name] for name in MEASURES},
                indicators=about["indicators"],
                converged=about["converged"],
                warnings=tuple(about["warnings"]),
                zones=table_from_arrays("zones", arrays),
                links=table_from_arrays("links", arrays),
            )
            return TimedResponse(response, about["seconds"], stored=True)
        except (FileNotFoundError, *DAMAGED):  # the store is a cache, so the service is simulated again
            return None

    def _save(self, service: Service, result: TimedResponse) -> None:
        """An answer with no riders is a simulator's failure, which a corrected one must not inherit."""
        if self._folder is None or not result.response.boardings:
            return
        response = result.response
        about = {
            "seconds": result.seconds,
            "indicators": {name: float(value) for name, value in response.indicators.items()},
            "converged": bool(response.converged),
            "warnings": response.warnings,
        }
        arrays = {name: getattr(response, name) for name in MEASURES}
        tables = table_to_arrays("zones", response.zones) | table_to_arrays("links", response.links)
        write_archive(self._folder / _file_name(service), about, arrays | tables)


def _file_name(service: Service) -> str:
    key = hashlib.sha256(service.frequency.astype("<f8").tobytes())
    if service.buses is not None:
        key.update(service.buses.to_frame(service.route_ids).to_csv(lineterminator="\n").encode())
    if service.year is not None:
        key.update(f"year {float(service.year)!r}".encode())
    name = key.hexdigest()[:32]
    return f"{name}-{service.seed}.npz" if service.seed else f"{name}.npz"
