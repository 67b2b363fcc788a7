"""A run in plain words."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bilevel.evaluation.simulators import BUILT_IN
from bilevel.finance import PAPER
from bilevel.job import GIVEN, SCHEDULE, STAGE
from bilevel.objective import operator_cost
from bilevel.results.run import Run
from ebusdata.arrays import HOURS
from ebusplan.reports.drawing.page import Tile
from ebusplan.reports.plan.costs import against_diesel
from ebusplan.reports.plan.gains import against_today
from ebusplan.reports.plan.key_figures import (
    before_penalty,
    changed_routes,
    counts_waiting,
    grid_kw,
    has_riders,
    station_totals,
)
from ebusplan.reports.wording import (
    change,
    counted,
    dollars,
    duration,
    integer,
    priced,
    sought,
    whole_dollars,
)
from milp import Planning
from milp.model.from_tables import bus_types_of

GENERATED = "The city is generated: none of its data were observed, and the plan describes no real place."
EMISSIONS = {"bus_co2_kg": "CO₂ from buses, kg a day", "grid_co2_kg": "CO₂ from the grid, kg a day"}
PAPERS_PRICES = ("bus_cost", "pile_cost", "station_cost", "bus_hour_cost")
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
    "undrivable": "No schedule was found for its plan.",
    "over_limit": "Its plan breaks a limit once it is scheduled.",
    "optimal": "The plan is optimal.",
    "within_gap": "It stopped on proving the gap that was asked for.",
    "feasible": "Its effort was spent before the gap was proven.",
    "time_limit": "It stopped at the time limit.",
    "interrupted": "It was interrupted, and this is the best plan that it had.",
}


def headline(run: Run) -> str:
    stations = station_totals(run)
    existing = int(stations["existing_piles"].sum())
    built = "Build no station"
    if len(stations):
        piles = counted(stations["piles"].sum(), "pile") + f" ({existing:,} already there)" * bool(existing)
        built = f"{'Use' if existing else 'Build'} {counted(len(stations), 'charging station')} with {piles}"
    if at_terminals := run.summary.get("terminal_piles"):
        built += f", add {counted(at_terminals, 'pile')} at terminals"
    is_kept = run.summary["method"] == SCHEDULE or (run.today is not None and not changed_routes(run).any())
    service = "today's timetable" if is_kept else counted(len(run.routes), "route")
    plan = (
        f"{built}, and run {_fleet(run)} on {'your service' if run.summary['method'] == GIVEN else service}."
    )
    return f"This plan cannot be used, as a warning explains. {plan}" if run.faults else plan


def _fleet(run: Run) -> str:
    buses, by_type = run.routes["fleet"].sum(), run.summary.get("buses_by_type", {})
    fuel = sum(by_type.get(bus.id, 0) for bus in bus_types_of(run._input.bus_types) if not bus.electric)
    if fuel == buses:
        return f"{counted(buses, 'bus', 'buses')} that burn fuel"
    electric = counted(buses - fuel, "electric bus", "electric buses")
    return f"{electric} and {integer(fuel)} that burn fuel" if fuel else electric


def price_caveat(run: Run) -> str | None:
    parameters = run.summary["parameters"]
    if parameters.get("finance", {}).get("prices", PAPER) != PAPER:
        return None
    planning, usual = parameters["planning"], Planning()
    kept = [name for name in PAPERS_PRICES if planning.get(name, 0) == getattr(usual, name)]
    if len(kept) == len(PAPERS_PRICES):
        return (
            "These are the paper's prices, for a Chinese city and without wages or upkeep. For a business "
            "case, choose others with --prices."
        )
    return f"Some prices are still the paper's: planning.{', planning.'.join(kept)}." if kept else None


def decision(run: Run) -> list[str]:
    if run.city is None:
        return [_outcome(run), "Demand was given, so ridership does not answer the service in this plan."]
    is_compared = run.today is not None and run.summary["today"]
    sentences = [
        *(against_today(run) if is_compared else ()),
        (counts_waiting(run) or not is_compared) and _outcome(run),
        price_caveat(run),
        against_diesel(run),
        run.summary.get("ridership_caveat"),
        run.city.generated and GENERATED,
    ]
    return [sentence for sentence in sentences if isinstance(sentence, str)]


def _outcome(run: Run) -> str:
    cost = run.summary["cost"]
    if not has_riders(run):
        return (
            f"It costs the operator {dollars(operator_cost(cost))} a day. Only a feed was given, so there "
            "are no riders."
        )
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
    for key in ("stations", "piles", "buses", *["spare_buses"] * bool(summary.get("spare_buses"))):
        remark = f"{integer(today[key])} for today's service" if costed else ""
        counts.append(Tile(key.capitalize().replace("_", " "), integer(summary[key]), remark))
    if (hours := summary.get("bus_hours")) and summary["parameters"]["planning"]["rules"] != "paper":
        remark = f"{change(today['bus_hours'], hours)} on today's" if costed else ""
        counts.append(Tile("Bus-hours a day", integer(hours), remark))
    riders = f"{change(today['boardings'], run.boardings)} on today's" if today else ""
    riders += ", extrapolated" if summary.get("ridership_caveat") else ""
    counts += [Tile("Boardings a day", integer(run.boardings), riders)] * has_riders(run)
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
    prices, kw = np.array(planning["electricity_price"]), grid_kw(run).sum().to_numpy()
    if not kw.any():
        return "The buses need no charging."
    hour, minute = divmod(int(kw.argmax()) * 60 * HOURS // len(kw), 60)
    words = (
        f"Charging draws {integer(HOURS * kw.mean())} kWh a day from the grid, and at most "
        f"{integer(kw.max())} kW at all places together, at {hour:02}:{minute:02}."
    )
    if prices.min() == prices.max():
        return words
    kw, is_cheap = (np.repeat(each, 60 * HOURS // len(each)) for each in (kw, prices == prices.min()))
    lowest = priced(f"{prices.min():g}")
    return (
        f"{words} Of that energy, {kw[is_cheap].sum() / kw.sum():.0%} is bought at the lowest price, "
        f"{lowest} a kWh."
    )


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
    elif summary["method"] in (SCHEDULE, GIVEN):
        sentences = [f"The departures were given. The search for the cheapest stations took {effort}."]
    else:
        method = METHODS.get(summary["method"], f"The method {summary['method']}")
        sentences = [
            f"{method} sought {sought(summary['objective'])}. It took "
            f"{counted(summary['simulator_runs'], 'simulator run')} and {effort}."
        ]
    sentences += [ENDINGS[run.status]] if run.status in ENDINGS else []
    bound, total = summary["lower_bound"], summary["cost"]["total"]
    if run.schedule is not None:
        if rounds := summary.get("reconciliation"):
            seconds = summary["seconds_by_part"].get("schedule", 0)
            sentences.append(
                "Stations and frequencies are chosen on an hourly model, which "
                f"{counted(len(rounds), 'schedule')} corrected, in {duration(seconds)}. Every figure of the "
                "operator's here is a schedule's."
            )
    elif bound is not None and (not counts_waiting(run) or summary.get("binding_standards")):
        saving = whole_dollars(max(total - bound, 0))
        sentences.append(f"No other stations, piles and fleet save more than {saving} a day on this service.")
    elif bound is not None and total:
        sentences.append(
            f"No plan serves this demand for less than {dollars(bound)} a day, which is "
            f"{max(1 - bound / total, 0):.2%} below this one."
            + (" That bound does not cover services that would draw another demand." if run.today else "")
        )
    return sentences


def assumptions(run: Run) -> list[str]:
    planning, today = run.summary["parameters"]["planning"], run.summary["today"]
    prices = run.summary["parameters"].get("finance", {}).get("prices", PAPER)
    sentences = [
        "The rules are the paper's: a trip takes a bus an hour, and an hour's boardings must all fit at once."
        if planning["rules"] == "paper"
        else "The rules are operational: fleets follow trip times, the busiest segment must fit on board, "
        "and batteries keep a reserve.",
        *[f"The prices are the set “{prices}”."] * (prices != PAPER),
        *_money(planning),
        _equipment(run, planning)
        + f" A minute's wait is worth {dollars(planning['value_of_waiting'], 2)}." * has_riders(run),
    ]
    if today and today["cost"] and not today["feasible"]:
        sentences.append(
            "Today's service breaks a rule that the plan must keep, so its cost is only a yardstick."
        )
    if run.summary["simulator"] == BUILT_IN and has_riders(run):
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
        yield f"A bus-hour costs {dollars(hourly, 2)}, such as for its driver."
    else:
        yield "No cost includes drivers' wages: planning.bus_hour_cost is 0."


def _per_trip(figures: dict[str, Any]) -> float | None:
    return before_penalty(figures["cost"]) / figures["boardings"] if figures["cost_per_trip"] else None
