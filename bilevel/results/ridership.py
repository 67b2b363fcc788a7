"""What a plan's riders rest on: counts or the timetable, the elasticity, and journeys beside boardings."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bilevel.evaluation.records import Evaluation
from bilevel.results.run import Run
from ebusdata.arrays import Bools, Floats
from ebusdata.city import City
from ebusdata.city.ridership import Counts
from ebusdata.exchange import Response
from ebusdata.importing.notes import listed


@dataclass(frozen=True)
class RidershipParams:
    least_gap: float = 0.005
    """At least 0. The relative changes of boardings and journeys part ways if they differ by this much,"""
    gap_share: float = 0.25
    """From 0 to 1: and by this share of the larger of the two."""
    usual_elasticities: tuple[float, float] = (0.2, 1.0)
    """The model's own elasticity gets a warning outside this range."""


PARAMS = RidershipParams()


def journeys(response: Response) -> float | None:
    """Trips by bus, however many boardings each takes. An external simulator may not give them."""
    return response.indicators.get("bus_trips")


def without_count(city: City, frequency: Floats) -> Bools:
    """`(routes,)`: whether the route's service differs from today's in an hour for which it has no count."""
    counts = Counts.of(city)
    is_known = (~np.isnan(counts.day)[:, None] | ~np.isnan(counts.hourly))[counts.group]
    return ((frequency != city.today.frequency) & ~is_known).any(axis=1)


def count_caveat(city: City, frequency: Floats) -> Iterator[str]:
    """A generated city has a caveat of its own."""
    if (blind := without_count(city, frequency)).any() and not city.generated:
        moved = np.abs(frequency - city.today.frequency).sum(axis=1)
        most = [city.route_ids[route] for route in np.argsort(-moved, kind="stable") if blind[route]]
        yield (
            f"The plan changes the service of {len(most):,} route(s) whose riders were not counted: "
            f"{listed(most, 5)}. Their riders are inferred, and cannot show that today's timetable is wrong. "
            "Count them first, and give the counts in ridership.csv."
        )


def ridership_warnings(today: Evaluation, best: Evaluation, elasticity_is_given: bool) -> Iterator[str]:
    before, after = today.response, best.response
    if (journeys_before := journeys(before)) and (journeys_after := journeys(after)) is not None:
        boarded, travelled = after.boardings / before.boardings - 1, journeys_after / journeys_before - 1
        gap = abs(boarded - travelled)
        if gap > max(PARAMS.least_gap, PARAMS.gap_share * max(abs(boarded), abs(travelled))):
            cause = "more" if boarded > travelled else "less"
            yield (
                f"Boardings change by {boarded:+.1%}, but journeys by {travelled:+.1%}: riders change buses "
                f"{cause}. Judge it by the journeys."
            )
    elasticity, (low, high) = after.indicators.get("frequency_elasticity"), PARAMS.usual_elasticities
    if elasticity is not None and not elasticity_is_given and not low <= elasticity <= high:
        yield (
            f"The model's elasticity to frequency is {elasticity:.2f}, and studies find about 0.4 to 0.7. "
            "The plan's riders depend on it: set calibration.frequency_elasticity."
        )


def elasticity_remark(run: Run) -> str | None:
    if (elasticity := run.summary["indicators"].get("frequency_elasticity")) is None:
        return None
    is_given = run.summary["parameters"]["calibration"].get("frequency_elasticity") is not None
    source = "as set" if is_given else "the model's own"
    return f"The elasticity of boardings to frequency is {elasticity:.2f}, {source}."
