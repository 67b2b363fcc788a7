"""Stored runs of a user's simulator, which are reused only while it is the same and reads the same data.

Its runs lie in a folder for each version of it, beside a record of what that version depended on. A function
with other values is another version. If only files or variables around it have changed, one stored service is
simulated again, and the runs are kept if the answer is the same.
"""

import json
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from bilevel.evaluation.noise import same_answer
from bilevel.evaluation.store import Runner, StoredSimulator, TimedResponse
from ebusdata.exchange import RouteBuses, Service, Simulator
from ebusdata.files import write_json
from ebusdata.hashing import digest
from luti.external.checks import unchecked
from luti.external.dependencies import Dependencies, dependencies

RECORD = "version.json"


@dataclass(frozen=True)
class VersionRecord:
    depends_on: Dependencies
    fresh_start: str | None
    probe: list[list[float]] | None = None
    """The service to simulate again. It is the second: a calibrated model gives today's whatever its data."""
    runs: int = 0
    """Counted only up to the probe."""
    probe_buses: dict[str, list] | None = None
    probe_year: float | None = None

    def with_probe(self, service: Service) -> "VersionRecord":
        buses = None
        if service.buses is not None:
            buses = {name: np.asarray(each).tolist() for name, each in vars(service.buses).items()}
        probe = service.frequency.tolist()
        return replace(self, probe=probe, runs=self.runs + 1, probe_buses=buses, probe_year=service.year)

    def probe_service(self, route_ids: tuple[str, ...]) -> Service:
        buses = None
        if given := self.probe_buses:
            numbers = (np.array(given[name]) for name in ("bus_capacity", "energy_factor"))
            buses = RouteBuses(tuple(given["bus_type"]), *numbers)
        return Service(route_ids, np.array(self.probe, dtype=float), buses, self.probe_year)


class ExternalStore:
    """Like `StoredSimulator`. With a `fresh_start`, only runs made under that same name are reused."""

    def __init__(
        self,
        simulator: Simulator,
        folder: Path,
        runner: Runner,
        fresh_start: str | None = None,
        notify: Callable[[str], object] = lambda message: None,
    ) -> None:
        self._simulator, self._folder, self._runner = simulator, folder, runner
        self._fresh_start, self._notify = fresh_start, notify
        self._version: Path | None = None

    def __call__(self, services: Sequence[Service], replicates: Sequence[int] = ()) -> list[TimedResponse]:
        if self._version is None:
            self._version, self._record = self._choose_version(services[0].route_ids)
        return StoredSimulator(self._simulator, self._version, self._run_and_record)(services, replicates)

    def _choose_version(self, route_ids: tuple[str, ...]) -> tuple[Path, VersionRecord]:
        now, discarded = self._dependencies(), []
        for version, record in _records(self._folder):
            if record.depends_on.other_values(now):
                continue
            if self._fresh_start in (None, record.fresh_start) and self._holds(
                version, record, now, route_ids
            ):
                stamps = {n: now.surroundings.get(n, s) for n, s in record.depends_on.surroundings.items()}
                record = replace(record, depends_on=replace(record.depends_on, surroundings=stamps))
                write_json(version / RECORD, asdict(record))
                self._notify(
                    "Earlier runs of this simulator are reused. If it reads data that have changed since, "
                    "repeat this with --overwrite."
                )
                return version, record
            shutil.rmtree(version, ignore_errors=True)
            discarded.append(version.name)
        name = digest([asdict(now), self._fresh_start, discarded])[:12]  # Windows limits a path's length
        return self._folder / name, VersionRecord(self._dependencies(), self._fresh_start)

    def _holds(self, version: Path, record: VersionRecord, now: Dependencies, ids: tuple[str, ...]) -> bool:
        """Whether the simulator still answers as it did."""
        changed = record.depends_on.other_surroundings(now)
        if not changed and record.depends_on.complete and now.complete:
            return True
        probe = record.probe_service(ids)
        if (then := StoredSimulator(self._simulator, version).load(probe)) is None:
            return False
        ((_, again),) = self._runner(self._simulator, [probe])
        if same_answer(then.response, again.response):
            return True
        cause = f", perhaps because {changed[0]} has changed" if changed else ""
        self._notify(f"The simulator no longer answers as it did{cause}. Its earlier runs are made again.")
        return False

    def _run_and_record(
        self, simulator: Simulator, services: Sequence[Service]
    ) -> Iterator[tuple[int, TimedResponse]]:
        for position, result in self._runner(simulator, services):
            yield position, result
            if (record := self._record).runs < 2 and self._version and result.response.boardings:
                kept = (
                    record.depends_on if record.runs else record.depends_on.unchanged_in(self._dependencies())
                )
                self._record = replace(record, depends_on=kept).with_probe(services[position])
                write_json(self._version / RECORD, asdict(self._record))

    def _dependencies(self) -> Dependencies:
        return dependencies(unchecked(self._simulator), apart=self._folder.parent)


def _records(folder: Path) -> Iterator[tuple[Path, VersionRecord]]:
    for path in sorted(folder.glob(f"*/{RECORD}")):
        try:
            fields = json.loads(path.read_bytes())
            record = VersionRecord(**fields | {"depends_on": Dependencies(**fields["depends_on"])})
        except (
            OSError,
            ValueError,
            TypeError,
            KeyError,
        ):  # the store is a cache, so those runs are made again
            continue
        yield path.parent, record
