"""A run in plain words."""

from collections.abc import Iterator
from typing import Any

from bilevel.evaluation.simulators import BUILT_IN
from bilevel.job import SCHEDULE, STAGE
from bilevel.results.run import Run
from ebusplan.reports.drawing.page import Tile
from ebusplan.reports.plan.gains import against_today
from ebusplan.reports.plan.key_figures import (
    before_penalty,
    changed_routes,
    counts_waiting,
    station_kw,
    station_totals,
)
from ebusplan.reports.wording import change, counted, dollars, duration, integer, sought
from experiments.metrics import operator_cost
from milp.model.from_tables import bus_types_of

GENERATED = "The city is generated: none of its data were observed, and the plan describes no real place."
HOURLY_FIGURES = (
    "The headline gives what the schedule of single buses needs. The other figures are those of the hourly "
    "model, on which plans are compared."
)
EMISSIONS = {"bus_co2_kg": "CO₂ from buses, kg a day", "grid_co2_kg": "CO₂ from the grid, kg a day"}
METHODS = {
    "surrogate": "The surrogate method, which anticipates how the city answers its service,",
    "iterative": "The iterative method, which plans again and again for the last demand,",
    "fixed": "The fixed method, which plans once for today's demand,",
}
ENDINGS = {
    "converged": "It stopped when a further step gained nothing.",
    "stalled": "It stopped without converging, as its proposals no longer brought a gain.",
    "cycled": "It stopped on returning to a service that it had already tried.",
    "max_runs": "It stopped at its limit of simulator runs, so more runs may find a better plan.",
    "below_floor": "It found no plan that reaches the floor on boardings.",
    "optimal": "The plan is optimal.",
    "within_gap": "It stopped on proving the gap that was asked for.",
    "feasible": "Its effort was spent before the gap was proven.",
    "time_limit": "It stopped at the time limit.",
    "interrupted": "It was interrupted, and this is the best plan that it had.",
}


def headline(run: Run) -> str:
    stations = station_totals(run)
    existing = int(stations["existing_piles"].sum())
    needs = _needs(run)
    built = "Build no station"
    if needs["stations"]:
        built = (
            f"{'Use' if existing else 'Build'} {counted(needs['stations'], 'charging station')} with "
            f"{counted(needs['piles'], 'pile')}{f' ({existing:,} already there)' if existing else ''}"
        )
    if at_terminals := bought(run).get("terminal_piles"):
        built += f", add {counted(at_terminals, 'pile')} at terminals"
    is_kept = run.summary["method"] == SCHEDULE or (run.today is not None and not changed_routes(run).any())
    service = "today's timetable" if is_kept else counted(len(run.routes), "route")
    return f"{built}, and run {_fleet(run)} on {service}."


def bought(run: Run) -> dict[str, Any]:
    """The summary, with the schedule's own counts where it has them."""
    return run.summary | (run.schedule.summary if run.schedule else {})


def _fleet(run: Run) -> str:
    buses, by_type = _needs(run)["buses"], bought(run).get("buses_by_type", {})
    fuel = sum(by_type.get(bus.id, 0) for bus in bus_types_of(run._input.bus_types) if not bus.electric)
    if fuel == buses:
        return f"{counted(buses, 'bus', 'buses')} that burn fuel"
    electric = counted(buses - fuel, "electric bus", "electric buses")
    return f"{electric} and {integer(fuel)} that burn fuel" if fuel else electric


def _needs(run: Run) -> dict[str, int]:
    """What to buy: the schedule has the last word."""
    model = {
        "stations": len(run.stations),
        "piles": run.stations["piles"].sum(),
        "buses": run.routes["fleet"].sum(),
    }
    if (schedule := run.schedule) is None:
        return model
    stations = len(schedule.stations) - list(schedule.stations.get("place", ())).count("terminal")
    return {"stations": stations} | {key: schedule.summary[key] for key in ("piles", "buses")}


def decision(run: Run) -> list[str]:
    if run.city is None:
        return [_outcome(run), "Demand was given, so ridership does not answer the service in this plan."]
    is_compared = run.today is not None and run.summary["today"]
    sentences = [
        *(against_today(run) if is_compared else ()),
        (counts_waiting(run) or not is_compared) and _outcome(run),
        run.summary.get("ridership_caveat"),
        run.schedule and HOURLY_FIGURES,
        run.city.generated and GENERATED,
    ]
    return [sentence for sentence in sentences if isinstance(sentence, str)]


def _outcome(run: Run) -> str:
    cost = run.summary["cost"]
    carried = f"The plan carries {integer(run.boardings)} boardings a day"
    if not counts_waiting(run):
        return f"{carried}, and costs the operator {dollars(operator_cost(cost))}."
    per_trip = "" if run.cost_per_trip is None else f", or {dollars(run.cost_per_trip)} a trip"
    penalty = f", and {dollars(cost['overflow'])} a penalty for those left behind" if cost["overflow"] else ""
    return (
        f"{carried} for {dollars(cost['total'])}{per_trip}. "
        f"Of that, {dollars(cost['waiting'])} is the value of the time that passengers wait{penalty}."
    )


def tiles(run: Run) -> list[Tile]:
    summary, today = run.summary, run.summary["today"] or {}
    costed, counts = bool(today.get("cost")), []
    for key, needed in _needs(run).items():
        remarks = [f"{integer(today[key])} for today's service"] if costed else []
        remarks += [f"{integer(needed)} in the schedule"] if run.schedule and needed != summary[key] else []
        counts.append(Tile(key.capitalize(), integer(summary[key]), ", ".join(remarks)))
    if (hours := summary.get("bus_hours")) and summary["parameters"]["planning"]["rules"] != "paper":
        remark = f"{change(today['bus_hours'], hours)} on today's" if costed else ""
        counts.append(Tile("Bus-hours a day", integer(hours), remark))
    riders = f"{change(today['boardings'], run.boardings)} on today's" if today else ""
    riders += ", extrapolated" if summary.get("ridership_caveat") else ""
    counts.append(Tile("Boardings a day", integer(run.boardings), riders))
    if (journeys := summary.get("journeys")) is not None and not today:  # else among the key figures
        counts.append(Tile("Journeys a day", integer(journeys)))
    for key, label in EMISSIONS.items():
        if summary.get(key):
            remark = f"{integer(today.get(key))} for today's service" if costed else ""
            counts.append(Tile(label, integer(summary[key]), remark))
    if not counts_waiting(run):
        return counts
    daily = per_trip = ""
    if costed:
        aside = "before penalty" if today["cost"]["overflow"] or summary["cost"]["overflow"] else "on today's"
        daily = f"{change(before_penalty(today['cost']), before_penalty(summary['cost']))} {aside}"
        per_trip = f"{change(_per_trip(today), _per_trip(summary))} {aside}"
    return [
        *counts,
        Tile("Cost a day", dollars(summary["cost"]["total"]), daily),
        Tile("Cost per trip", dollars(run.cost_per_trip), per_trip),
    ]


def charging(run: Run) -> str:
    planning = run.summary["parameters"]["planning"]
    prices, kw = planning["electricity_price"], station_kw(run).sum()
    if not kw.any():
        return "The buses need no charging."
    words = (
        f"The stations draw {integer(kw.sum())} kWh a day, "
        f"with a peak of {integer(kw.max())} kW at {kw.idxmax():02}:00."
    )
    if min(prices) == max(prices):
        return words
    cheap = kw[[price == min(prices) for price in prices]].sum() / kw.sum()
    return f"{words} Of that energy, {cheap:.0%} is bought at the lowest price, ${min(prices):g} a kWh."


def city_answer(run: Run) -> str:
    if run.summary["simulator"] != BUILT_IN:
        return "From an external simulator, under the plan and under today's service."
    simulation = run.summary["parameters"]["simulation"]
    years = counted(simulation["steps"] * simulation["step_years"], "year")
    return (
        f"Both the plan and today's service are simulated {years} ahead, so the changes are the plan's alone."
    )


def search(run: Run) -> list[str]:
    summary = run.summary
    solver = {"highs": "HiGHS", "gurobi": "Gurobi"}.get(summary["solver"], summary["solver"])
    effort = f"{duration(summary['seconds'])} with {solver} and seed {summary['seed']}"
    if run.city is None:
        sentences = [f"The search for the lowest total cost took {effort}."]
    elif summary["method"] == STAGE:
        sentences = [f"This is a stage of a roll-out, simulated {counted(summary['year'], 'year')} ahead."]
    elif summary["method"] == SCHEDULE:
        sentences = [f"Today's departures were kept. The search for the cheapest stations took {effort}."]
    else:
        method = METHODS.get(summary["method"], f"The method {summary['method']}")
        sentences = [
            f"{method} sought {sought(summary['objective'])}. It took "
            f"{counted(summary['simulator_runs'], 'simulator run')} and {effort}."
        ]
    sentences += [ENDINGS[run.status]] if run.status in ENDINGS else []
    bound, total = summary["lower_bound"], summary["cost"]["total"]
    if bound is not None and (not counts_waiting(run) or summary.get("binding_standards")):
        saving = integer(max(total - bound, 0))
        sentences.append(
            f"No other stations, piles and fleet save more than ${saving} a day on this service."
        )
    elif bound is not None and total:
        sentences.append(
            f"No plan serves this demand for less than {dollars(bound)} a day, which is "
            f"{max(1 - bound / total, 0):.2%} below this one."
            + (" That bound does not cover services that would draw another demand." if run.today else "")
        )
    return sentences


def assumptions(run: Run) -> list[str]:
    planning, today = run.summary["parameters"]["planning"], run.summary["today"]
    sentences = [
        "The rules are the paper's: a trip takes a bus an hour, and an hour's boardings must all fit at once."
        if planning["rules"] == "paper"
        else "The rules are operational: fleets follow trip times, the busiest segment must fit on board, "
        "and batteries keep a reserve.",
        *_money(planning),
        f"{_equipment(run, planning)} A minute's wait is worth ${planning['value_of_waiting']:g}.",
    ]
    if today and today["cost"] and not today["feasible"]:
        sentences.append(
            "Today's service breaks a rule that the plan must keep, so its cost is only a yardstick."
        )
    if run.summary["simulator"] == BUILT_IN:
        sentences.append(
            "Ridership and costs come from ebusplan's simulator, which follows the paper but is not TRANUS."
        )
    return sentences + list(run.city.assumptions if run.city else ())


def _equipment(run: Run, planning: dict[str, Any]) -> str:
    if run._input.bus_types is not None or run._input.charger_types is not None:
        return "Buses and chargers have the prices and powers that the section on technology lists."
    return (
        f"A pile delivers {planning['pile_kw']:g} kW, a battery holds {planning['battery_kwh']:g} kWh, "
        f"and a bus carries {planning['bus_capacity']:g} passengers."
    )


def _money(planning: dict[str, Any]) -> Iterator[str]:
    if (budget := planning.get("service_budget")) is not None:
        yield f"A plan may run {budget:g} times today's bus-hours."
    if hourly := planning.get("bus_hour_cost"):
        yield f"A bus-hour costs ${hourly:g} for drivers and upkeep."
    else:
        yield "No cost includes drivers' wages: planning.bus_hour_cost is 0."


def _per_trip(figures: dict[str, Any]) -> float | None:
    return before_penalty(figures["cost"]) / figures["boardings"] if figures["boardings"] else None
