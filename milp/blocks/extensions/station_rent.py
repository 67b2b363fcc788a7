"""A rent for the land of each station."""

from pydantic import Field

from milp.model.block import Block, Decisions


class StationRent(Block):
    section = "station_rent"

    cost: float = Field(ge=0, description="$ a day for each station, whether it is new or stands already")

    def define(self, plan: Decisions) -> None:
        plan.pay("rent", self.cost * plan.built)
