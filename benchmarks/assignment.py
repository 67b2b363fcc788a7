"""User equilibrium on Chicago-Sketch against AequilibraE's bi-conjugate Frank-Wolfe, both on two cores.

Needs the `benchmarks` extra. Neither time includes reading files. Both gaps are recomputed from the flows,
with SciPy's Dijkstra.
"""

import argparse
import os
import statistics
import time
from functools import cached_property
from pathlib import Path

import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ebusdata.arrays import Floats
from ebusdata.importing.tntp import read_network, read_trips
from ebusdata.threads import limit_threads
from luti.transport.road.assign import assign

GAP, CORES, REPEATS = 1e-5, 2, 5
WEIGHTS = {"distance_weight": 0.04, "toll_weight": 0.02}
BEST_OBJECTIVE = 17313018.7387477
LEAST_MINUTES = 1e-9
"""AequilibraE refuses a free-flow time of zero."""


class Chicago:
    """The network, with a judge of flows that shares no code with either solver."""

    def __init__(self) -> None:
        folder = Path(os.environ.get("EBUSPLAN_DATA", "../shared/data"), "tntp", "Chicago-Sketch")
        self.files = folder / "ChicagoSketch_net.tntp", folder / "ChicagoSketch_trips.tntp"
        network = read_network(self.files[0])
        self.links, self.trips = network.links, read_trips(self.files[1], network)

    @cached_property
    def extra(self) -> Floats:
        weighted = WEIGHTS["distance_weight"] * self.links.length + WEIGHTS["toll_weight"] * self.links.toll
        return weighted.to_numpy()

    def delay(self, flows: Floats) -> pd.Series:
        return self.links.free_flow_time * self.links.b * (flows / self.links.capacity) ** self.links.power

    def gap(self, flows: Floats) -> float:
        """Chicago-Sketch has no parallel links, free links or closed zones, so a plain matrix will do."""
        cost = (self.links.free_flow_time + self.delay(flows) + self.extra).to_numpy()
        zones, ends = self.trips.zone_ids, (self.links["from"], self.links["to"])
        least = dijkstra(csr_array((cost, ends)), indices=zones)[:, zones]
        return 1 - (self.trips.demand * least).sum() / (flows @ cost)

    def objective(self, flows: Floats) -> float:
        return flows @ (self.links.free_flow_time + self.delay(flows) / (self.links.power + 1) + self.extra)


def aequilibrae_seconds() -> float:
    """The yardstick of the other benchmarks: AequilibraE's time to a gap of 1e-5 on this machine."""
    return run_aequilibrae(Chicago(), GAP)[0]


def run_aequilibrae(chicago: Chicago, gap: float) -> tuple[float, int, Floats]:
    """Seconds, iterations and flows. Building its graph is not timed."""
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    from aequilibrae.paths import TrafficAssignment

    assignment = TrafficAssignment()
    assignment.set_classes([aequilibrae_cars(chicago)])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("free_flow_time")
    assignment.set_algorithm("bfw")
    assignment.max_iter, assignment.rgap_target = 5_000, gap
    assignment.set_cores(CORES)
    started = time.perf_counter()
    assignment.execute()
    seconds = time.perf_counter() - started
    flows = assignment.results()["PCE_tot"].reindex(chicago.links.index, fill_value=0).to_numpy()
    return seconds, len(assignment.report()), flows


def aequilibrae_cars(chicago: Chicago) -> object:
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficClass

    links, zones = chicago.links.rename(columns={"from": "a_node", "to": "b_node"}), chicago.trips.zone_ids
    graph = Graph()
    graph.network = links.assign(
        link_id=links.index,
        direction=1,
        free_flow_time=links.free_flow_time.clip(lower=LEAST_MINUTES),
        extra=chicago.extra,
    ).reset_index(drop=True)
    graph.prepare_graph(zones)
    graph.set_graph("free_flow_time")
    graph.set_blocked_centroid_flows(False)

    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=len(zones), matrix_names=["trips"], memory_only=True)
    matrix.index[:] = zones
    matrix.matrix["trips"][:, :] = chicago.trips.demand
    matrix.computational_view(["trips"])
    cars = TrafficClass("car", graph, matrix)
    cars.set_fixed_cost("extra")
    return cars


def run_ebusplan(chicago: Chicago, gap: float) -> tuple[float, int, Floats]:
    """The median of several runs, since one is too short to time well."""
    limit_threads(CORES)
    runs = [assign(*chicago.files, gap=gap, **WEIGHTS) for _ in range(REPEATS)]
    return (
        statistics.median(run.seconds for run in runs),
        runs[0].iterations,
        runs[0].flows["flow"].to_numpy(),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gap", type=float, default=GAP)
    gap, chicago = parser.parse_args().gap, Chicago()
    theirs = run_aequilibrae(chicago, gap)
    runs = {
        f"AequilibraE to {gap:g}": theirs,
        f"ebusplan to {gap:g}": run_ebusplan(chicago, gap),
        "ebusplan to 1e-08": run_ebusplan(chicago, 1e-8),
    }
    print("| Solver | Seconds | Times faster | Iterations | Gap recomputed | Objective over best known |")
    print("|---|---|---|---|---|---|")
    for name, (seconds, iterations, flows) in runs.items():
        quality = f"{chicago.gap(flows):.1e} | {chicago.objective(flows) / BEST_OBJECTIVE - 1:.1e}"
        print(f"| {name} | {seconds:.2f} | {theirs[0] / seconds:.0f} | {iterations} | {quality} |")


if __name__ == "__main__":
    main()
