"""A cap on the electricity that is bought in the grid's peak hours."""

from typing import Annotated

from pydantic import Field

from milp.model.block import Block, Decisions


class PeakHours(Block):
    section = "peak_hours"

    hours: tuple[Annotated[int, Field(ge=0, le=23)], ...] = Field(
        default=(17, 18, 19, 20), description="clock hours of the grid's peak"
    )
    max_kwh: float = Field(ge=0, description="most kWh that stations and terminals buy in them, in a day")

    def define(self, plan: Decisions) -> None:
        by_hour = plan.station_kwh.sum(axis=0) + plan.terminal_kwh
        bought = by_hour[sorted(set(self.hours))].sum()
        plan.require("max_kwh", bought <= self.max_kwh)
        plan.report("peak_kwh", bought)
