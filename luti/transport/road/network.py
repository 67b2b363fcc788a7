"""The road network as arrays, and the delay that traffic causes on it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ebusdata.arrays import Bools, Floats
from ebusdata.city.city import City
from ebusdata.city.reach import link_ends
from ebusdata.city.schema import CONNECTOR
from luti.assumptions import LIMITS
from luti.settings import RoadSettings
from luti.transport.road.graph import RoadGraph, skim


@dataclass(frozen=True, eq=False)
class RoadNetwork:
    """Arrays are `(links,)`. The graph's terminals are the zones, then the other ends of external trips."""

    graph: RoadGraph
    km: Floats
    free_minutes: Floats
    capacity: Floats
    """Cars an hour, all lanes together."""
    is_road: Bools
    """False for connectors, which stand for many streets and never congest."""
    external: Floats
    """`(terminals, terminals)`, vehicles a day that no service changes."""
    settings: RoadSettings
    cars_kept: Floats | None = None
    """`(terminals, terminals)`: the share of travellers' cars that traffic counts leave on the links."""

    @classmethod
    def of(cls, city: City, settings: RoadSettings) -> "RoadNetwork":
        links = city.links
        tail, head = link_ends(city.nodes, links)
        is_road = (links["facility_type"] != CONNECTOR).to_numpy(dtype=bool)
        passable = np.zeros(len(city.nodes), dtype=bool)
        passable[tail[is_road]] = passable[head[is_road]] = True
        terminal_ids, external = _terminals(city)
        terminals = pd.Index(city.nodes["node_id"]).get_indexer(terminal_ids)
        km = links["length"].to_numpy(dtype=float, copy=True)
        return cls(
            graph=RoadGraph.of(tail, head, terminals, passable, links["cars"].to_numpy(dtype=bool)),
            km=km,
            free_minutes=60 * km / links["free_speed"].to_numpy(dtype=float),
            capacity=(links["capacity"] * links["lanes"]).to_numpy(dtype=float, copy=True),
            is_road=is_road,
            external=external,
            settings=settings,
        )

    def minutes(self, load: Floats) -> Floats:
        """The BPR function. `load` is hourly volume over capacity, `(links, periods)`."""
        # An accelerated iterate may extrapolate a load below zero.
        delay = self.settings.delay_at_capacity * np.maximum(load, 0) ** self.settings.delay_power
        return self.free_minutes[:, None] * (1 + np.minimum(delay, LIMITS.max_delay) * self.is_road[:, None])

    def walking_km(self, zones: int) -> Floats:
        """`(zones, zones)`. Walkers and cyclists use every link, in either direction."""
        graph, km = self.graph, np.r_[self.km, self.km]
        tail, head = np.r_[graph.tail, graph.head], np.r_[graph.head, graph.tail]
        both_ways = RoadGraph.of(tail, head, graph.terminals[:zones], graph.passable)
        return skim(both_ways, km, km)[0]


def _terminals(city: City) -> tuple[pd.Index, Floats]:
    """The node id of each terminal, and the external trips between them."""
    ids, trips = pd.Index(city.zones["node_id"]), city.external_trips
    if trips is None:
        return ids, np.zeros((len(ids), len(ids)))
    ends = trips[["from_node_id", "to_node_id"]]
    ids = ids.append(pd.Index(ends.to_numpy().ravel()).difference(ids))
    terminal = pd.Series(np.arange(len(ids)), ids)[~ids.duplicated()]
    external = np.zeros((len(ids), len(ids)))
    origins, destinations = (terminal[ends[end]].to_numpy() for end in ends)
    np.add.at(external, (origins, destinations), trips["vehicles_per_day"].to_numpy(dtype=float))
    return ids, external
