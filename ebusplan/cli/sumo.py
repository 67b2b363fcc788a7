"""The command that is itself a simulator."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import ebusplan
from ebusplan.cli.options import CityFolder


def sumo(
    city: CityFolder,
    gtfs: Annotated[Path, Argument(help="The timetable: {gtfs}.", exists=True, dir_okay=False)],
    demand: Annotated[Path, Argument(help="The table to write: {demand}.")],
    seed: Annotated[int, Argument(help="Draws the minutes of departure: {seed}.", min=0)] = 0,
    travellers: Annotated[int, Option(metavar="N", help="The size of the sample.", min=100)] = 20_000,
    bus_constant: Annotated[float, Option(metavar="X", help="The bus's constant in the logit.")] = -0.5,
) -> None:
    """Simulate a timetable in SUMO, as a --simulator."""
    from bilevel.settings import Settings
    from ebusdata.files import write_text
    from luti.external.sumo.adapter import simulate_day

    loaded = ebusplan.load_city(city)
    value_of_time = Settings().changed(loaded.settings).planning.value_of_waiting
    table = simulate_day(loaded, gtfs.read_bytes(), seed, travellers, bus_constant, value_of_time)
    write_text(demand, table.to_csv(index=False, lineterminator="\n"))
