"""Calibration of the roads to traffic counts, by matrix estimation and equilibrium in turn.

It takes the counts and the base year's targets. The estimated factors on paths become
constants of path choice, and a correction to each pair's vehicles. A pair that has too many keeps a share of
its cars. One that has too few gets fixed traffic, such as lorries, so that a traveller who changes to the
bus never takes more than one car off the road. Nothing is fitted after the base year.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ebusdata.arrays import Floats, Ints
from ebusdata.city.city import City
from luti.arrays import ratio
from luti.calibration.equilibrium import ModeTargets, fit_modes
from luti.fixed_point import Unknowns
from luti.land.activities import Activities
from luti.transport.model import TransportModel, TravelFlows
from luti.transport.periods import PERIODS
from luti.transport.road.matrix_estimation import PathFlowEstimator
from luti.transport.road.path_sets import PathTrees, along_paths, build_path_trees
from luti.transport.system import TransportSystem


@dataclass(frozen=True)
class TrafficFitParameters:
    """How long the fit goes on, and when it is reported as doubtful."""

    rounds: int = 3
    """Of equilibrium and estimation; 1 or more. More traffic slows the roads, and so moves the trips."""
    tolerance: float = 0.01
    """Largest residual of each round's equilibrium; above 0."""
    max_road_types: int = 30
    """The commonest values of `facility_type` have an effect each, and the rest share one; 1 or more."""
    missed_ratio: float = 2.0
    """A count is reported if the model is over this many times as high or as low; above 1."""
    missed_vehicles: float = 2_000
    """And differs by more than this many vehicles a day; 0 or more."""
    doubtful_level: float = 2.0
    """Counts that add up to over this many times the uncalibrated model, or as much under, are reported."""


TRAFFIC_FIT = TrafficFitParameters()


def fit_traffic(
    city: City, system: TransportSystem, observed: Activities, targets: ModeTargets, guess: Unknowns
) -> tuple[TransportSystem, Unknowns, list[str]]:
    """The system whose roads answer to the counts, a better `guess` for `fit_modes`, and any doubts."""
    (counted, counts), settings = _counts(city), system.settings

    def equilibrium(of: TransportSystem, guess: Unknowns) -> tuple[Unknowns, TravelFlows, Floats]:
        transport = TransportModel(of, city.today.frequency)
        limit = settings.simulation.max_iterations
        found = fit_modes(transport, observed, targets, guess, TRAFFIC_FIT.tolerance, limit)
        return found.point, found.outcome.flows, _volumes(transport, found.outcome.flows)

    guess, flows, volumes = equilibrium(system, guess)
    total, modelled, doubts = counts.sum(), volumes[counted].sum(), []
    if not modelled / TRAFFIC_FIT.doubtful_level <= total <= modelled * TRAFFIC_FIT.doubtful_level:
        doubts.append(
            f"The traffic counts add up to {total:,.0f} vehicles, where the model had {modelled:,.0f} "
            "before it was fitted to them. Check that each is for a whole day and one direction, and that "
            "external_trips.csv has the traffic from outside."
        )
    # User equilibrium has no path constants, so there the paths only show who passes the counts.
    trees = system.trees or build_path_trees(system.roads, flows.link_minutes, settings.roads.paths)
    estimator = PathFlowEstimator(trees, system.roads.km, _road_types(city), len(city.zones), counted, counts)
    fitted, effects = system, estimator.no_effects
    for done in range(TRAFFIC_FIT.rounds):
        if done:
            guess, flows, volumes = equilibrium(fitted, guess)
        vehicles, shares = _modelled(system, trees, flows)
        fixed = None if system.trees else shares
        effects = estimator.fit(vehicles[:, None] * shares, fixed, effects, volumes)
        fitted = _corrected(system, vehicles, shares, estimator.factors(effects, fixed))
    return fitted, guess, doubts


def missed_traffic(city: City, transport: TransportModel, flows: TravelFlows) -> Iterator[str]:
    if city.traffic_counts is None:
        return
    counted, counts = _counts(city)
    volumes = _volumes(transport, flows)[counted]
    low, high = np.minimum(volumes, counts), np.maximum(volumes, counts)
    missed = (high > TRAFFIC_FIT.missed_ratio * low) & (high - low > TRAFFIC_FIT.missed_vehicles)
    if missed.any():
        worst = np.argmax(missed * (high - low))
        yield (
            f"The base year has over {TRAFFIC_FIT.missed_ratio:g} times too much or too little traffic on "
            f"{missed.sum():,} of the {len(counts):,} links in traffic_counts.csv. The worst is "
            f"{city.links['link_id'].iloc[counted[worst]]!r}, with {volumes[worst]:,.0f} vehicles a day for "
            f"{counts[worst]:,.0f}. Check those counts, and the connectors and speeds around them."
        )


def _counts(city: City) -> tuple[Ints, Floats]:
    """The positions of the counted links, in order, and their counts."""
    assert city.traffic_counts is not None
    counts = city.links["link_id"].map(city.traffic_counts.set_index("link_id")["vehicles_per_day"])
    return np.flatnonzero(counts.notna()), counts.dropna().to_numpy(dtype=float)


def _road_types(city: City) -> Ints:
    kinds = city.links["facility_type"]
    common = kinds.value_counts().index[: TRAFFIC_FIT.max_road_types]
    return pd.factorize(kinds.where(kinds.isin(common), ""))[0]


def _volumes(transport: TransportModel, flows: TravelFlows) -> Floats:
    return (flows.cars + transport.buses).sum(axis=1)


def _modelled(system: TransportSystem, trees: PathTrees, flows: TravelFlows) -> tuple[Floats, Floats]:
    """Without any correction: each pair's vehicles a day, and the shares of its paths."""
    settings, zones = system.settings.roads, len(flows.trips)
    vehicles = system.roads.external[..., None] * system.day.period_shares
    vehicles[:zones, :zones] += flows.split.car / settings.occupancy
    shares = np.zeros_like(trees.prior)
    for period in range(PERIODS):
        minutes = along_paths(trees, np.ascontiguousarray(flows.link_minutes[:, period]))
        delay = minutes - minutes.min(axis=1, keepdims=True)
        weights = _normalised(trees.prior * np.exp(-settings.path_sensitivity * delay))
        shares += weights * vehicles[:, None, :, period]
    return vehicles.sum(axis=-1), _normalised(shares)


def _corrected(system: TransportSystem, vehicles: Floats, shares: Floats, factors: Floats) -> TransportSystem:
    roads, trees = system.roads, system.trees
    of_pairs = np.where(shares.any(axis=1), (shares * factors).sum(axis=1), 1.0)
    kept = np.minimum(of_pairs, 1)
    return replace(
        system,
        roads=replace(roads, cars_kept=kept, external=kept * roads.external + (of_pairs - kept) * vehicles),
        trees=trees and trees._replace(prior=_normalised(trees.prior * factors)),
    )


def _normalised(of_paths: Floats) -> Floats:
    return ratio(of_paths, of_paths.sum(axis=1, keepdims=True))
