"""Reading the network and trip files of Transportation Networks for Research (TNTP)."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ebusdata.arrays import Floats, Ints
from ebusdata.errors import InputError
from ebusdata.tables.source import Source

LINK_FIELDS = ("from", "to", "capacity", "length", "free_flow_time", "b", "power")
TOLL_FIELD = 8
LARGEST = 1e100
"""Far above any real figure, and low enough that products of three stay finite."""
MAX_ID = 10**15

_TAG = re.compile(r"<([^>]*)>(.*)")
_LINK_HEADER = re.compile(r"(init|tail|from)", re.IGNORECASE)
_ORIGIN = re.compile(r"origin\s*:?\s*([^\s;:]*)[\s;:]*(.*)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class TntpNetwork:
    name: str
    links: pd.DataFrame
    """`LINK_FIELDS` and `toll`, indexed by line of the file."""
    zones: int | None
    first_thru_node: int
    distance_weight: float
    toll_weight: float
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class TntpTrips:
    zone_ids: Ints
    """The node numbers of the zones that send or receive trips, ascending."""
    demand: Floats
    """`(zones, zones)`."""
    warnings: tuple[str, ...]


class _TntpFile:
    """The `<TAG> value` lines and the numbered data lines of a file, without comments."""

    def __init__(self, path: Path | str) -> None:
        source = Source.of_file(path)
        self.name = source.name
        self.tags: dict[str, tuple[int, str]] = {}
        self.lines: list[tuple[int, str]] = []
        for line, written in enumerate(re.split(r"\r\n?|\n", source.text), 1):
            text = written.partition("~")[0].strip().strip("\x1a")
            if tag := _TAG.match(text):
                self.tags[" ".join(tag[1].upper().split())] = line, tag[2].strip("; \t")
            elif text.strip("; \t") and not text.startswith("#"):
                self.lines.append((line, text))

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.name}, line {line}: {message}")

    def number(self, line: int, what: str, word: str, *, signed: bool = False) -> float:
        try:
            value = float(word)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(line, f"{what} {word[:40]!r} is not a finite number. Write it as in 12.5.")
        if abs(value) > LARGEST:
            raise self.error(line, f"{what} {word[:40]} is too large to compute with. Check its exponent.")
        if value < 0 and not signed:
            raise self.error(line, f"{what} {word} is negative. Give 0 or more.")
        return value

    def whole(self, line: int, what: str, word: str) -> int:
        value = self.number(line, what, word)
        if not value.is_integer() or value > MAX_ID:
            raise self.error(line, f"{what} {word} is not a whole number up to {MAX_ID:g}. Correct it.")
        return int(value)

    def count(self, tag: str) -> int | None:
        return self.whole(self.tags[tag][0], f"<{tag}>", self.tags[tag][1]) if tag in self.tags else None

    def amount(self, tag: str) -> float:
        return self.number(self.tags[tag][0], f"<{tag}>", self.tags[tag][1]) if tag in self.tags else 0.0


def read_network(path: Path | str) -> TntpNetwork:
    file = _TntpFile(path)
    # Some files leave the `~` off the line that names the columns.
    lines = file.lines[1:] if file.lines and _LINK_HEADER.match(file.lines[0][1]) else file.lines
    rows = {line: text.replace(";", " ").split() for line, text in lines}
    if not rows:
        raise InputError(f"{file.name}: no links. Give a TNTP network file, with one link a line.")
    records = [_link(file, line, words) for line, words in rows.items()]
    links = pd.DataFrame(records, index=list(rows), columns=[*LINK_FIELDS, "toll"])
    _check_counts(file, links)
    return TntpNetwork(
        name=file.name,
        links=links,
        zones=file.count("NUMBER OF ZONES"),
        first_thru_node=file.count("FIRST THRU NODE") or 0,
        distance_weight=file.amount("DISTANCE FACTOR"),
        toll_weight=file.amount("TOLL FACTOR"),
        warnings=tuple(_link_warnings(file, rows, links)),
    )


def _link(file: _TntpFile, line: int, words: list[str]) -> tuple[float, ...]:
    if words[0].lower().startswith("origin"):
        raise file.error(line, "this is a trips file. Give the network file first, then the trips.")
    if len(words) < len(LINK_FIELDS):
        needed = f"{len(LINK_FIELDS)}: {', '.join(LINK_FIELDS)}"
        raise file.error(line, f"a link has only {len(words)} of its fields. Give at least {needed}.")
    ends = (file.whole(line, "node", word) for word in words[:2])
    curve = (file.number(line, name, word) for name, word in zip(LINK_FIELDS[2:], words[2:], strict=False))
    toll = file.number(line, "toll", words[TOLL_FIELD], signed=True) if len(words) > TOLL_FIELD else 0.0
    return (*ends, *curve, toll)


def _check_counts(file: _TntpFile, links: pd.DataFrame) -> None:
    if (stated := file.count("NUMBER OF LINKS")) not in (None, len(links)):
        raise file.error(
            file.tags["NUMBER OF LINKS"][0],
            f"<NUMBER OF LINKS> is {stated}, but the file has {len(links)}. "
            "Check that the file is complete, or correct the number.",
        )
    # Numbers may have gaps, so a high one is a fault only if there are also too many nodes.
    ends, nodes = links[["from", "to"]], file.count("NUMBER OF NODES")
    if nodes is not None and (found := len(np.unique(ends))) > nodes:
        highest = ends.max(axis="columns")
        raise file.error(
            int(highest.idxmax()),
            f"the links join {found} nodes, up to node {highest.max()}, but <NUMBER OF NODES> is {nodes}. "
            "Correct the link or the number.",
        )


def _link_warnings(file: _TntpFile, rows: dict[int, list[str]], links: pd.DataFrame) -> Iterator[str]:
    usual = Counter(map(len, rows.values())).most_common(1)[0][0]
    if odd := [line for line, words in rows.items() if len(words) != usual]:
        yield (
            f"{file.name}, line {odd[0]}: {len(rows[odd[0]])} fields where most links have {usual} "
            f"({len(odd):,} such in all). They were read from the left: check that none is missing."
        )
    unlimited = links.query("capacity == 0 and b > 0 and power > 0 and free_flow_time > 0").index
    if len(unlimited):
        yield (
            f"{file.name}, line {unlimited[0]}: capacity is 0 ({len(unlimited):,} such in all). "
            "Such a link is taken never to congest. To close it, delete it."
        )


def read_trips(path: Path | str, network: TntpNetwork) -> TntpTrips:
    file = _TntpFile(path)
    stated = file.count("NUMBER OF ZONES")
    origins, destinations, trips = _entries(file, _ZoneParser(file, network, network.zones or stated))
    zone_ids, index = np.unique(np.array([origins, destinations], dtype=np.int64), return_inverse=True)
    demand = np.zeros((len(zone_ids), len(zone_ids)))
    np.add.at(demand, tuple(index.reshape(2, -1)), trips)
    warnings = list(_trip_warnings(file, demand, len(trips)))
    # Not an error: the published Munich files disagree.
    if stated and network.zones and stated != network.zones:
        warnings.append(
            f"{file.name}, line {file.tags['NUMBER OF ZONES'][0]}: <NUMBER OF ZONES> is {stated}, but "
            f"{network.name} has {network.zones}. Check that the files belong together."
        )
    return TntpTrips(zone_ids, demand, tuple(warnings))


class _ZoneParser:
    """Turns the words of a trips file into zones, checking each word once."""

    def __init__(self, file: _TntpFile, network: TntpNetwork, count: int | None) -> None:
        self.file, self.network_name = file, network.name
        self.nodes = set(np.unique(network.links[["from", "to"]]).tolist())
        # Zones are nodes 1 to `count`, except in the few networks that keep another model's numbers.
        self.count = count if count and min(self.nodes) <= count else None
        self.known: dict[str, int] = {}

    def named(self, line: int, word: str) -> int:
        if word not in self.known:
            zone = self.file.whole(line, "zone", word)
            if self.count is None and zone not in self.nodes:
                raise self.file.error(line, f"zone {zone} is not a node of {self.network_name}. Correct it.")
            if self.count and not (first := min(1, min(self.nodes))) <= zone < first + self.count:
                raise self.file.error(
                    line,
                    f"zone {zone} is not among the zones, {first} to {first + self.count - 1}. "
                    "Correct it, or <NUMBER OF ZONES>.",
                )
            self.known[word] = zone
        return self.known[word]


def _entries(file: _TntpFile, zones: _ZoneParser) -> tuple[list[int], list[int], list[float]]:
    """Origin, destination and trips of every entry above zero."""
    origin, origins, destinations, amounts = None, [], [], []
    for line, text in file.lines:
        if heading := _ORIGIN.match(text):
            origin, text = zones.named(line, heading[1]), heading[2]
        if origin is None:
            raise file.error(
                line, "data before any origin. In a trips file, a line such as `Origin 1` comes first."
            )
        words = text.replace(";", " ").replace(":", " : ").split()
        if len(words) % 3 or words[1::3] != [":"] * (len(words) // 3):
            raise file.error(line, f"cannot read {text[:60]!r}. Write each entry as `destination : trips;`.")
        for zone, word in zip(words[::3], words[2::3], strict=True):
            destination = zones.named(line, zone)
            if trips := file.number(line, "trips", word):
                origins.append(origin)
                destinations.append(destination)
                amounts.append(trips)
    if origin is None:
        raise InputError(f"{file.name}: no origins. Give a TNTP trips file, with lines such as `Origin 1`.")
    return origins, destinations, amounts


def _trip_warnings(file: _TntpFile, demand: Floats, entries: int) -> Iterator[str]:
    if repeats := entries - np.count_nonzero(demand):
        yield f"{file.name}: entries that repeat a pair of zones were added up ({repeats:,} in all)."
    if "TOTAL OD FLOW" in file.tags:
        stated = file.amount("TOTAL OD FLOW")
        if not math.isclose(stated, demand.sum(), rel_tol=1e-4):
            yield (
                f"{file.name}, line {file.tags['TOTAL OD FLOW'][0]}: <TOTAL OD FLOW> is {stated:,.10g}, "
                f"but the entries add up to {demand.sum():,.10g}. Check that the file is complete."
            )
