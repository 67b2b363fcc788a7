"""What each mechanism of the upper level's search gains: the cost and the gap with one switched off.

Each cell is the mean over the seeds of the change in cost, and of the proven gap, both in percent. The first
row gives the range of the full search's cost over the seeds, which a gain must exceed.
"""

import argparse
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from cities import DATA
from upper import generated, in_lines, of_city, with_types

from bilevel.settings import Settings
from bilevel.upper_input import read_upper_input
from milp import Problem, cost_of, solve
from milp.search.bounds.whole_stations import WHOLE_STATIONS
from milp.search.own_fleets.improvement import IMPROVEMENT
from milp.search.pooled.search import POOLED
from milp.search.pooled.setups import SETUPS
from milp.search.searcher import SOLVE

Change = tuple[object, str, object]
OWN: dict[str, Change] = {
    "no branching near the plan": (SOLVE, "duality_gap", math.inf),
    "no random attempts at a station": (IMPROVEMENT, "attempts", 0),
}
LINES: dict[str, Change] = {
    "no siting on the relaxation": (POOLED, "rounds", (0, 0)),
    "one rounding": (POOLED, "repeats", 1),
    "one choice of types": (SETUPS, "rounds", 1),
    "no whole buses in the bound": (WHOLE_STATIONS, "most_lines", 0),
}


@contextmanager
def changed(parameters: object, name: str, value: object) -> Iterator[None]:
    before = getattr(parameters, name)
    object.__setattr__(parameters, name, value)
    yield
    object.__setattr__(parameters, name, before)


def measured(problem: Problem, seeds: int) -> np.ndarray:
    """Cost, gap and CPU seconds, by seed."""
    rows = []
    for seed in range(seeds):
        began = time.process_time()
        found = solve(problem, solver="highs", seed=seed)
        cost = found.cost.total
        rows.append((cost, 1 - (found.lower_bound or 0) / cost, time.process_time() - began))
    return np.array(rows)


def table(problems: dict[str, Problem], changes: dict[str, Change], seeds: int) -> None:
    full = [measured(problem, seeds) for problem in problems.values()]
    print(f"| Variant | {' | '.join(problems)} | Time |\n|---|{'--:|' * (len(problems) + 1)}")
    ranges = (
        f"range {100 * np.ptp(each[:, 0]) / each[:, 0].mean():.3f}; {100 * each[:, 1].mean():.2f}"
        for each in full
    )
    print(f"| full | {' | '.join(ranges)} | 1.00 |", flush=True)
    for name, change in changes.items():
        with changed(*change):
            found = [measured(problem, seeds).mean(axis=0) for problem in problems.values()]
        cells = (
            f"{100 * (cost / usual[:, 0].mean() - 1):+.3f}; {100 * gap:.2f}"
            for (cost, gap, _), usual in zip(found, full, strict=True)
        )
        ratio = sum(each[2] for each in found) / sum(each[:, 2].mean() for each in full)
        print(f"| {name} | {' | '.join(cells)} | {ratio:.2f} |", flush=True)


def capped(problem: Problem) -> Problem:
    """With 95% of the investment that its plan would make."""
    cost = cost_of(problem, solve(problem, solver="highs", prove=False).plan)
    cap = 0.95 * (cost.stations + cost.piles + cost.buses)
    return replace(problem, planning=problem.planning.model_copy(update={"max_investment": cap}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = parser.parse_args().seeds
    paper, small = read_upper_input(DATA / "upper" / "paper-size").problem(Settings()), generated(6, 12)
    own = {"6 x 12": small, "paper-size": paper, "capped": capped(paper), "60 x 140": generated(60, 140)}
    table(own, OWN, seeds)
    coquimbo, today = of_city("coquimbo")
    lines = {
        "paper-size": in_lines(paper),
        "types": with_types(in_lines(paper)),
        "Roanoke": of_city("roanoke")[0],
        "Coquimbo": coquimbo,
        "at today's service": replace(coquimbo, frequency=today),
    }
    table(lines, LINES, seeds)


if __name__ == "__main__":
    main()
