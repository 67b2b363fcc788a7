"""Centroid connectors, to the nearest node in each angular sector round a zone.

It takes placed zones and the roads. Afterwards cars can both reach and leave every zone from the main
network, and no new link opens a way through a stranded road.
"""

import numpy as np
import pandas as pd

from ebusdata.arrays import Bools
from ebusdata.city.ids import among, unused
from ebusdata.city.reach import main_network
from ebusdata.city.schema import CONNECTOR, SHORTEST_CONNECTOR_KM
from ebusdata.errors import InputError
from ebusdata.geography.earth import XY, degrees_of
from ebusdata.importing.notes import Note, counted, listed
from ebusdata.importing.roads.network import CLASSES, ImportedNetwork
from ebusdata.importing.zones.zones import ZONE_IMPORT


def connect_zones(
    zones: pd.DataFrame, network: ImportedNetwork, note: Note
) -> tuple[pd.DataFrame, ImportedNetwork]:
    """Give a centroid and connectors to each zone that cars cannot yet both reach and leave."""
    nodes, links = network.nodes, network.links
    main, reached, leaves = main_network(nodes, links)
    if main.sum() < 2:
        raise InputError("No two nodes of the roads can be driven between both ways. Check `directed`.")
    new = zones["node_id"] == ""
    cut_off = ~new & ~among(zones["node_id"], nodes["node_id"][reached & leaves])
    if new.any():
        note(
            f"A centroid, with up to {ZONE_IMPORT.connectors} connectors to the roads around it, is made "
            f"for {counted(new.sum(), 'zone')}."
        )
    if cut_off.any():
        note(
            "Zones that cars could not both reach and leave get connectors to the main network: "
            f"{listed(zones['zone_id'][cut_off])}."
        )
    # Connectors at a node on a stranded road would open a way through it, so such a zone gets a new node.
    roads = links[links["road_class"] != CONNECTOR]
    new |= cut_off & (
        among(zones["node_id"], roads["from_node_id"]) | among(zones["node_id"], roads["to_node_id"])
    )
    zones = zones.assign(
        node_id=zones["node_id"].mask(
            new, unused(lambda joint: f"zone{joint}" + zones["zone_id"], nodes["node_id"])
        )
    )
    if not (new | cut_off).any():
        return zones, network
    _note_islands(zones[new & ~cut_off], network, main, note)
    centroids = zones.loc[new, ["node_id", *XY, "zone_id"]].assign(is_centroid=True)
    connectors = _connectors(zones[new | cut_off], network, main)
    return zones, ImportedNetwork(
        pd.concat([nodes, centroids], ignore_index=True), pd.concat([links, connectors], ignore_index=True)
    )


def _note_islands(zones: pd.DataFrame, network: ImportedNetwork, main: Bools, note: Note) -> None:
    """Every zone must be open to cars, so one on an island is joined across the water."""
    open_road = ((network.links["cars"] == 1) & (network.links["road_class"] != CONNECTOR)).to_numpy()
    on_road = main.copy()
    on_road[network.ends[0][open_road]] = True
    centres = network.plane.to_km(degrees_of(zones))
    to_main, to_any = (network.nearest(centres, nodes)[0][:, 0] for nodes in (main, on_road))
    if len(cut_off := zones["zone_id"][to_main > to_any + ZONE_IMPORT.island_km]):
        note(
            "No road joins the streets of these zones to the rest both ways, so their cars cross to the main "
            f"network in a straight line: {listed(cut_off)}. Add the missing bridge, ferry or road."
        )


def _connectors(zones: pd.DataFrame, network: ImportedNetwork, main: Bools) -> pd.DataFrame:
    """Both ways to the nearest node, and to the nearest in other directions if those are within the zone."""
    centres = network.plane.to_km(degrees_of(zones))
    km, node = network.nearest(centres, main, ZONE_IMPORT.candidate_nodes)
    east, north = np.moveaxis(network.points[node] - centres[:, None], -1, 0)
    bearing = np.arctan2(north, east) / (2 * np.pi)
    sector = np.round((bearing - bearing[:, :1]) * ZONE_IMPORT.connectors) % ZONE_IMPORT.connectors
    reach = np.maximum(ZONE_IMPORT.connector_ratio * km[:, 0], np.sqrt(zones["area_km2"].to_numpy() / np.pi))
    zone, rank = np.nonzero(km <= reach[:, None])
    pairs = pd.DataFrame(
        {
            "from_node_id": zones["node_id"].to_numpy()[zone],
            "to_node_id": network.nodes["node_id"].to_numpy()[node[zone, rank]],
            "length": km[zone, rank].clip(SHORTEST_CONNECTOR_KM),
            "sector": sector[zone, rank],
        }
    ).drop_duplicates(["from_node_id", "sector"])
    back = pairs.rename(columns={"from_node_id": "to_node_id", "to_node_id": "from_node_id"})
    links = pd.concat([pairs, back], ignore_index=True).drop(columns="sector")
    numbers = pd.Series(links.index + 1).astype(str)
    return links.assign(
        link_id=unused(lambda joint: f"connector{joint}" + numbers, network.links["link_id"]),
        **CLASSES.loc[CONNECTOR, ["free_speed", "lanes", "capacity"]].astype(float),
        facility_type=CONNECTOR,
        road_class=CONNECTOR,
        cars=1,
        geometry=None,
    )
