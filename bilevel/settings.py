"""Every setting in force, by section, and the one way to change them."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from difflib import get_close_matches
from functools import cache
from typing import Annotated, Any, Literal, Self, TypeVar

import tomlkit
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic.fields import FieldInfo

from bilevel.finance import Finance
from ebusdata.errors import InputError
from ebusdata.section import NONE, OrNone, Section
from ebusdata.tables.toml_file import parse_toml
from luti.settings import EnergySettings, SimulatorSettings
from milp import HardDay, Planning, Power, Search
from milp.model.block import BLOCKS, Block
from surrogate.settings import SurrogateSettings


class HardDaySettings(Section):
    """The day for which fleet and piles are sized. There is none while all of these are at their defaults."""

    temperature_c: float | None = Field(
        default=None, ge=-40, le=50, description="air temperature of a cold or hot day to size for, C"
    )
    energy_factor: float = Field(
        default=1.0, ge=1, le=10, description="multiplies that day's energy, on top of any temperature"
    )
    battery_health: float = Field(
        default=1.0, ge=0.1, le=1, description="share of their capacity that batteries have left on that day"
    )

    def weather_factor(self, energy: EnergySettings) -> float:
        """What its heating or cooling multiplies the usual day's energy by."""
        if self.temperature_c is None:
            return 1.0
        return energy.weather_factor(self.temperature_c) / energy.weather_factor(energy.temperature_c)

    def day(self, energy: EnergySettings) -> HardDay | None:
        if (self.temperature_c, self.energy_factor, self.battery_health) == (None, 1, 1):
            return None
        return HardDay(self.energy_factor * self.weather_factor(energy), self.battery_health)


Changes = Mapping[str, Any]
"""Settings by dotted name, `{"planning.bus_cost": 90}`, or by section, `{"planning": {"bus_cost": 90}}`."""
REMOVED = ("surrogate.thorough", "surrogate.verify_every", "surrogate.nodes", "surrogate.free_routes")
"""Settings of formats 1 to 3 that no longer exist."""


class SolveSettings(Section):
    """The loop between the two levels."""

    method: Literal["surrogate", "iterative", "fixed"] = Field(
        default="surrogate", description='"surrogate", "iterative" or "fixed"'
    )
    objective: Literal["welfare", "per-trip", "total", "net"] = Field(
        default="welfare",
        description='net "welfare", cost "per-trip", "total" cost, or cost "net" of value_per_boarding',
    )
    value_per_boarding: float = Field(
        default=0.37, ge=0, description='$ that a boarding is worth under "net"; the paper\'s plan costs 0.37'
    )
    min_benefit: Annotated[float | None, OrNone] = Field(
        default=0.0, description="$ a day that travellers must gain over today (operational rules)"
    )
    co2_price: float = Field(
        default=0.0, ge=0, description="$ for a tonne of CO2 from cars, exhausts and the grid"
    )
    min_boardings: float = Field(default=0.0, ge=0, description="floor on boardings a day")
    max_runs: int = Field(default=15, ge=2, description="most simulator runs, samples included")
    tolerance: float = Field(
        default=1e-4, ge=0, lt=1, description="change in score, as a share of cost, too small to go on for"
    )
    damping: float = Field(
        default=0.0, ge=0, lt=1, description="share of the earlier demand that each iterative step keeps"
    )
    polish: float = Field(
        default=5.0, ge=1, description="upper-level work on the final plan, as a multiple of search.effort"
    )
    check_noise: bool = Field(
        default=True, description="spend a run to see if an external simulator is noisy; false if it is not"
    )
    solver: Literal["auto", "highs", "gurobi"] = Field(
        default="auto", description='"highs", "gurobi", or "auto": Gurobi only under a full licence'
    )
    seed: int = Field(default=0, ge=0, lt=2**32, description="the same seed gives the same plan")


class Settings(SimulatorSettings):
    """Each block that is switched on is a further section."""

    model_config = ConfigDict(extra="allow")

    planning: Planning = Planning()
    hard_day: HardDaySettings = HardDaySettings()
    power: Power = Power()
    finance: Finance = Finance()
    search: Search = Search()
    solve: SolveSettings = SolveSettings()
    surrogate: SurrogateSettings = SurrogateSettings()

    @model_validator(mode="after")
    def _planning_knows_the_price_of_co2(self) -> Self:
        if self.planning.co2_price != self.solve.co2_price:
            vars(self)["planning"] = self.planning.model_copy(update={"co2_price": self.solve.co2_price})
        return self

    def changed(self, *changes: Changes | None, source: str = "Settings") -> Self:
        """These settings with `changes` on top, later ones winning. `source` opens any error message."""
        values = self.model_dump(exclude_unset=True)
        for layer in (dict(flatten(each or {})) for each in changes):
            if "planning.layover_minutes" in layer:  # whoever gives a rest means it for every trip
                values.get("planning", {}).pop("feed_layover_minutes", None)
            for name, value in layer.items():
                section, key = split_name(name, source)
                values.setdefault(section, {})[key] = _not_a_stray_flag(name, value, source)
        for section in sorted(values.keys() & BLOCKS.keys()):
            values[section] = _validated(BLOCKS[section], values[section], source, section)
        changed = _validated(type(self), values, source)
        if changed.hard_day.weather_factor(changed.energy) < 1:
            hard, usual = changed.hard_day.temperature_c, changed.energy.temperature_c
            raise InputError(
                f"{source}: a bus needs less energy at hard_day.temperature_c = {hard:g} than on the usual "
                f"day, at energy.temperature_c = {usual:g}. Give a colder or a hotter day."
            )
        return changed

    @property
    def blocks(self) -> tuple[Block, ...]:
        return tuple(block for _, block in sorted((self.model_extra or {}).items()))

    @property
    def simulator(self) -> SimulatorSettings:
        return SimulatorSettings(**{name: getattr(self, name) for name in SimulatorSettings.model_fields})

    def as_tables(self, only_chosen: bool = False) -> dict[str, dict[str, Any]]:
        """As TOML can hold them. What is unset is left out, and a limit that is switched off is "none"."""
        fields = setting_fields()
        return {
            section: {
                key: NONE if value is None else value
                for key, value in values.items()
                if value is not None or fields[f"{section}.{key}"].default is not None
            }
            for section, values in self.model_dump(mode="json", exclude_unset=only_chosen).items()
        }

    def sections(self) -> dict[str, BaseModel]:
        """The planner's sections, then the simulator's."""
        names = sorted(type(self).model_fields, key=lambda name: name in SimulatorSettings.model_fields)
        return {name: getattr(self, name) for name in names} | {each.section: each for each in self.blocks}


Validated = TypeVar("Validated", bound=BaseModel)


def setting_fields() -> Mapping[str, FieldInfo]:
    """By dotted name, with those of every block that has been defined."""
    for name in Settings.model_fields.keys() & BLOCKS.keys():
        raise InputError(
            f"The block {BLOCKS.pop(name).__name__} cannot take our section [{name}]. Rename it."
        )
    return _fields_with(*BLOCKS.items())


@cache
def _fields_with(*blocks: tuple[str, type[Block]]) -> dict[str, FieldInfo]:
    sections: dict[str, Any] = {name: field.annotation for name, field in Settings.model_fields.items()}
    return {
        f"{name}.{key}": field
        for name, section in (sections | dict(blocks)).items()
        for key, field in section.model_fields.items()
        if not field.exclude
    }


def _validated(kind: type[Validated], values: Changes, source: str, *within: str) -> Validated:
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        raise InputError(f"{source}: {_explain(error, *within)}") from None


def flatten(changes: Changes) -> Iterator[tuple[str, Any]]:
    if not isinstance(changes, Mapping):
        raise InputError(f"Settings cannot be {changes!r}. Give a dict, such as {{'planning.bus_cost': 90}}.")
    for name, value in changes.items():
        if isinstance(value, Mapping):
            yield from ((f"{name}.{key}", inner) for key, inner in flatten(value))
        else:
            yield str(name), value


def split_name(name: str, source: str) -> tuple[str, str]:
    """The section and key of a setting. An unknown name is refused, with the likeliest meant."""
    section, _, key = name.partition(".")
    if name in (fields := setting_fields()):
        return section, key
    if name in REMOVED:
        raise InputError(f"{source}: {name} is gone, with the former surrogate method. Leave it out.")
    same_key = [known for known in fields if known.endswith(f".{name.rpartition('.')[2]}")]
    alike = same_key or get_close_matches(name.lower(), fields, n=1, cutoff=0.7)
    cure = f"Did you mean {alike[0]}?" if alike else "`ebusplan settings` lists them all."
    raise InputError(f"{source}: unknown setting {name!r}. {cure}")


def parse_assignment(text: str) -> tuple[str, Any]:
    """`SECTION.KEY=VALUE`. The value is TOML, or a bare word, or a list without its brackets."""
    name, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise InputError(f"--set {text!r} has no value. Write SECTION.KEY=VALUE, as in planning.bus_cost=90.")
    if value.lower() == "none":
        return name, None
    for spelling in (value, f"[{value}]"):
        with suppress(ValueError):
            parsed = parse_toml(f"value = {spelling}")["value"]
            return name, value if parsed == {} else parsed  # an empty table would change nothing, silently
    return name, value


def _not_a_stray_flag(name: str, value: Any, source: str) -> Any:
    """Pydantic would read `true` as the number 1."""
    items = value if isinstance(value, list | tuple) else [value]
    has_flag = any(isinstance(item, bool) for item in items)
    if has_flag and (field := setting_fields()[name]).annotation is not bool:
        raise InputError(f"{source}: {name} cannot be true or false. It is: {field.description}.")
    return value


def _explain(error: ValidationError, *within: str) -> str:
    problem, fields = error.errors()[0], setting_fields()
    name = ".".join(map(str, (*within, *problem["loc"])[:2]))
    if problem["type"] == "missing":
        return f"{name} must be set too. It is: {fields[name].description}."
    cause = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if problem["type"] in ("tuple_type", "too_short", "too_long"):
        cause = "it should be a list, with commas between its values and none missing"
    if name not in fields:
        return f"in [{name}], {cause}. Change one of them."
    return f"{name} = {problem['input']!r} cannot be used: {cause}. It is: {fields[name].description}."


def check_names(changes: Changes | None, source: str = "Settings") -> None:
    """Refuse a mistyped name before any long work starts."""
    for name, _ in flatten(changes or {}):
        split_name(name, source)


def given(section: str, **values: Any) -> Changes:
    """Arguments as changes to a section. None means that the argument was not given."""
    return {section: {key: value for key, value in values.items() if value is not None}}


def to_toml(settings: Settings, only: Collection[str] | None = None, only_chosen: bool = False) -> str:
    """A setting that is unset appears as a comment, and so does a default if `only_chosen` are wanted."""
    values, stated, lines = settings.as_tables(), settings.as_tables(only_chosen), []
    for name, section in settings.sections().items():
        if only is not None and name not in only:
            continue
        lines.append(f"[{name}]")
        for key in section.model_dump():
            field = type(section).model_fields[key]
            entry = tomlkit.dumps({key: values[name][key]}).strip() if key in values[name] else f"{key} ="
            entry = entry if key in stated.get(name, ()) else f"# {entry}"
            lines.append(f"{entry:<34} # {field.description}")
        lines.append("")
    return "\n".join(lines)
