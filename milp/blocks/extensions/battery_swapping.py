"""Spare batteries, which charge on a pile while the bus that left them is back in service."""

from pydantic import Field

from milp.model.block import Block, Decisions


class BatterySwapping(Block):
    section = "battery_swapping"
    replaces_fleet_size = True

    battery_cost: float = Field(ge=0, description="$ a day for each spare battery")

    def define(self, plan: Decisions) -> None:
        batteries = plan.add("batteries", plan.fleet.shape, integer=True)
        swapped = plan.add("swapped", plan.charging.shape)
        plan.require("on_a_pile", swapped <= plan.charging)
        plan.require("spare", swapped <= batteries[:, None])
        plan.require("fleet_size", plan.idle_buses + swapped >= 0)
        plan.pay("spare_batteries", self.battery_cost * batteries)
        plan.report("spare_batteries", batteries.sum())
