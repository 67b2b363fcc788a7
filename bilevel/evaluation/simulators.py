"""Choosing the simulator for a city, and telling one simulator from another."""

import inspect
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import ebusdata
import luti
from bilevel.evaluation.timetable import service_feed
from bilevel.settings import Settings
from ebusdata.city import City, fingerprint
from ebusdata.city.fingerprints import timetable_fingerprint
from ebusdata.exchange import Simulator
from ebusdata.files import digest, file_hash
from luti.external import CommandSimulator, checked
from luti.external.checks import UsersSimulator
from luti.external.command import GTFS

BUILT_IN = "built-in"
KINDS = (BUILT_IN, "command", "function")


@dataclass(frozen=True)
class LowerLevel:
    simulator: Simulator
    kind: str
    """One of `KINDS`."""
    identity: str
    """Changes with what the user chose: the city's tables, the settings, an external simulator's code."""
    unlisted: str = ""
    """Changes with what else the built-in simulator reads, which stored identities leave out."""

    @property
    def version(self) -> int | None:
        """The number of the built-in simulator's model."""
        return luti.MODEL_VERSION if self.kind == BUILT_IN else None

    @property
    def key(self) -> str:
        """Changes with our own code too, so that no upgrade reuses its predecessor's runs."""
        if self.kind != BUILT_IN:
            return self.identity
        return digest([self.identity, self.unlisted, _simulator_source()])


def lower_level(
    city: City, settings: Settings, external: UsersSimulator | None = None, base_year: bool = False
) -> LowerLevel:
    if external is not None:
        kind = "command" if isinstance(external, CommandSimulator) else "function"
        described = [fingerprint(city), _describe(external)]
        if isinstance(external, CommandSimulator) and external._has(GTFS):
            external = external._for_city(partial(service_feed, city, settings.planning))
            timing = settings.planning.model_dump(
                include={"first_hour", "layover_minutes", "feed_layover_minutes"}
            )
            described += [timetable_fingerprint(city), str(timing)]
        return LowerLevel(checked(external), kind, digest(described))
    from luti.simulator import LutiSimulator  # numba takes a while to import
    from luti.timetable_alone import TimetableAlone

    terms: dict[str, Any] = {
        "value_of_waiting": settings.planning.value_of_waiting,
        "bus_capacity": settings.planning.bus_capacity,
        "base_year": base_year,
    }
    # Without the defaults, so that a release which adds a setting still knows what was stored before it.
    chosen = settings.simulator.model_dump(mode="json", exclude_defaults=True)
    identity = digest([fingerprint(city), chosen, terms])
    unlisted = digest([city.generated, None if city.lines is None else city.lines.to_numpy().tolist()])
    if not city.has_riders:
        return LowerLevel(TimetableAlone(city, settings.energy), BUILT_IN, identity, unlisted)
    return LowerLevel(LutiSimulator(city, settings.simulator, **terms), BUILT_IN, identity, unlisted)


@cache
def _simulator_source() -> list[str]:
    """Includes `ebusdata`, which turns a city's tables into what the simulator reads."""
    roots = [Path(package.__file__).parent for package in (luti, ebusdata) if package.__file__]
    files = [
        path
        for root in roots
        for path in root.rglob("*.py")
        if "external" not in path.parent.relative_to(root).parts
    ]
    return [file_hash(path) for path in sorted(files)]


def _describe(external: UsersSimulator) -> list[str]:
    if isinstance(external, CommandSimulator):
        described = list(external.command)
        for word in external.command:
            with suppress(OSError, ValueError):  # most words are not files
                if (external.directory / word).is_file():
                    described.append(file_hash(external.directory / word))
        return described
    code: Any = external if inspect.isroutine(external) else type(external)
    described = [code.__module__, code.__qualname__]
    with suppress(OSError, TypeError):  # typed at a prompt, or compiled
        described.append(inspect.getsource(code))
    return described
