"""Where the money goes."""

import numpy as np

from bilevel.results.run import Run
from ebusplan.reports.drawing.chart import PLAN, TODAY, Axis, Bars, Chart, rows_axis
from ebusplan.reports.drawing.page import PageTable
from ebusplan.reports.plan.key_figures import counts_waiting
from ebusplan.reports.wording import MISSING, change, in_currency, whole_dollars

ITEMS = {
    "stations": "Stations",
    "piles": "Piles",
    "buses": "Buses",
    "solar": "Solar panels",
    "storage": "Storage",
    "deadhead": "Driving empty",
    "electricity": "Electricity",
    "demand_charge": "Demand charge",
    "fuel": "Fuel",
    "operating": "Drivers and upkeep",
    "waiting": "Passengers' waiting",
}
ALWAYS_SHOWN = ("stations", "piles", "buses", "deadhead", "electricity", "waiting")


def cost_chart(run: Run) -> Chart:
    costs, items = _costs(run), _items(run)
    marks, width = [], 0.76 / len(costs)
    for place, (label, cost) in enumerate(costs.items()):
        values = [cost[item] for item in items]
        rows = np.arange(len(items)) - 0.38 + (place + 0.5) * width
        colour, text = PLAN if label == "Plan" else TODAY, [whole_dollars(value) for value in values]
        marks.append(Bars(rows, values, horizontal=True, width=width, colour=colour, label=label, text=text))
    most = max(cost[item] for cost in costs.values() for item in items)
    waiting = ", and waiting at the value of passengers' time" if counts_waiting(run) else ""
    return Chart(
        "cost",
        "Cost a day" if counts_waiting(run) else "Operator's cost a day",
        f"Equipment counts at its cost for one day{waiting}.",
        marks,
        x=Axis(in_currency("$ a day"), limits=(0, 1.35 * most or 1)),
        y=rows_axis([_label(item) for item in items]),
        height=60 + 42 * len(items),
    )


def cost_table(run: Run) -> PageTable:
    costs = _costs(run)
    compared = len(costs) > 1
    lines = {_label(item): [cost[item] for cost in costs.values()] for item in _items(run)}
    lines["Total"] = [sum(values) for values in zip(*lines.values(), strict=True)]
    total = lines["Total"][-1]
    rows = [
        [
            *(label, *map(whole_dollars, values)),
            *([change(*values)] if compared else []),
            f"{values[-1] / total:.1%}" if total else MISSING,
        ]
        for label, values in lines.items()
    ]
    if any(penalties := [cost["overflow"] for cost in costs.values()]):
        rows.append(["Overflow penalty", *map(whole_dollars, penalties), *[""] * len(costs)])
    caption = "Today's service is costed on electric buses too, with the stations and piles that suit it."
    columns = [in_currency("$ a day"), *costs, *(["Change"] if compared else []), "Share of plan"]
    return PageTable(
        "Cost by item", caption if compared else "", columns, rows, total=len(lines) - 1, wide=False
    )


def _costs(run: Run) -> dict[str, dict[str, float]]:
    today = (run.summary["today"] or {}).get("cost")
    return ({"Today's service": today} if today else {}) | {"Plan": run.summary["cost"]}


def _items(run: Run) -> list[str]:
    charged = {item for cost in _costs(run).values() for item in cost if cost[item]}
    items = [item for item in ITEMS if item in charged or item in ALWAYS_SHOWN]
    items += sorted(charged - {*ITEMS, "overflow", "total"})
    return [item for item in items if item != "waiting" or counts_waiting(run)]


def _label(item: str) -> str:
    """A block's own cost goes by its name."""
    return ITEMS.get(item) or item.replace("_", " ").capitalize()
