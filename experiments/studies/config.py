"""A study's config, read and checked whole before anything runs. It is data: it cannot name code to run."""

import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bilevel.job import NamedMethod
from bilevel.migrations import settings_of_config
from bilevel.settings import Changes, flatten
from bilevel.solving import METHODS
from bilevel.upper_input import OPTIONAL_TABLES
from ebusdata.city import City
from ebusdata.city.folder import read_optional_tables
from ebusdata.errors import InputError
from ebusdata.tables import Source
from ebusdata.tables.toml_file import read_toml
from experiments.folders import FORMAT_VERSION
from experiments.studies.design import MOST_TRIALS, Design, parse_design
from experiments.studies.names import ARGUMENT, CITY, METHOD, RECIPE, check_known, check_value, split_city
from experiments.studies.shipped import shipped_configs
from experiments.studies.space import Dimension, parse_space

SECTIONS = ("study", "city", "tables", "settings", "space", "cases")
DEFAULT_TRIALS = 20


@dataclass(frozen=True)
class Config:
    design: Design
    city: City | Path | None
    """None for a generated city."""
    recipe: Mapping[str, Any]
    """What generates it: `example`, and any of `seed`, `zones`, `routes` and `sites`."""
    settings: Mapping[str, Any]
    space: tuple[Dimension, ...]
    method: NamedMethod | None = None
    """A user's own, for every trial that names no other."""
    tables: Mapping[str, Any] = field(default_factory=dict)
    """They replace the city's own, by their field of `City`."""
    began_with: Changes = field(default_factory=dict)
    """The first identity of the study that it goes on with."""

    @property
    def trials(self) -> int:
        """The total wanted. A grid has no more than its points."""
        if self.design.sampler != "grid":
            return self.design.trials or DEFAULT_TRIALS
        points = math.prod(dimension.levels or 0 for dimension in self.space)
        return min(self.design.trials or points, points)


def read_config(
    config: Path | str | Mapping[str, Any],
    changes: Changes | None = None,
    city: City | Path | str | None = None,
    method: NamedMethod | None = None,
) -> Config:
    """`config` is a file, a shipped config's name, or a file's content.

    `changes` go on top, and may also name `study.KEY` and `city.KEY`. `city` replaces the section `[city]`.
    """
    sections, source, path = _sections(config)
    of_city = dict(sections["city"]) if city is None else {}
    if isinstance(folder := of_city.get("folder"), str):
        of_city["folder"] = path.parent / folder
    of_study = {"name": path.stem, **sections["study"]}
    settings = settings_of_config(sections["settings"], source)
    if method is not None:
        settings.pop(METHOD, None)
    for name, value in flatten(changes or {}):
        section, _, key = name.partition(".")
        if section in ("study", "city"):
            (of_study if section == "study" else of_city)[key] = value
        else:
            settings[name] = value
    for key in of_city:
        check_known(CITY + key, [CITY + known for known in (*RECIPE, "folder")], "key", source)
    folder = of_city.pop("folder", None)
    fixed = {CITY + key: of_city[key] for key in of_city} | settings
    for name, value in fixed.items():
        check_value(name, value, source)
    recipe, settings = split_city(fixed)
    given = city if city is not None else folder
    if given is not None and not isinstance(given, City | Path | str):
        raise InputError(f"{source}: city.folder is {given!r}. Give a path, in quotes.")
    given = Path(given) if isinstance(given, str) else given
    space = parse_space(sections["space"], sections["cases"], source)
    design, tables = parse_design(of_study, source), _tables(sections["tables"], source)
    read = Config(design, given, recipe, settings, space, method, tables)
    _check_city(read, source)
    _check_space(read, source)
    _check_methods(read, source)
    return read


def _sections(config: Path | str | Mapping[str, Any]) -> tuple[dict[str, Any], str, Path]:
    """With what messages call the config, and the path from which its name and relative paths follow."""
    if isinstance(config, Mapping):
        content, source, path = dict(config), "The config", Path("study")
    else:
        path, shipped = Path(config), shipped_configs()
        if not path.is_file() and str(config).removesuffix(".toml") not in shipped:
            raise InputError(
                f"{config} is neither a file nor a shipped config. Give a TOML file, or one of: "
                f"{', '.join(shipped)}."
            )
        path = path if path.is_file() else shipped[str(config).removesuffix(".toml")]
        content, source = read_toml(path), str(config)
    if (version := content.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"{source}: format_version is {version!r}, and this ebusplan reads {FORMAT_VERSION}. "
            "Upgrade ebusplan."
        )
    for name, section in content.items():
        if name in Design.model_fields:
            raise InputError(f"{source}: {name} stands outside any section. Move it under [study].")
        check_known(name, SECTIONS, "section", source)
        if not isinstance(section, Mapping):
            raise InputError(f"{source}: {name} must be a section. Write [{name}], and its keys below that.")
    return {name: content.get(name, {}) for name in SECTIONS}, source, path


def _tables(section: Mapping[str, Any], source: str) -> dict[str, Any]:
    for name, text in section.items():
        check_known(name, OPTIONAL_TABLES, "table", source)
        if not isinstance(text, str):
            raise InputError(
                f"{source}: tables.{name} is no text. Put the lines of its CSV file in triple quotes."
            )
    return read_optional_tables(
        {name: Source(f"{source}, tables.{name}", text.encode()) for name, text in section.items()}
    )


def _check_city(config: Config, source: str) -> None:
    varied = [name for dimension in config.space for name in sorted(dimension.sets) if name.startswith(CITY)]
    of_generator = [*(CITY + key for key in config.recipe), *varied]
    if config.city is not None and of_generator:
        raise InputError(
            f"{source}: {of_generator[0]} is for a generated city, and this study has a city of its own. "
            "Remove one of the two."
        )
    if config.city is None and "example" not in config.recipe:
        raise InputError(
            f'{source} names no city. Under [city] write folder = "PATH" or example = "tiny", or pass --city.'
        )


def _check_space(config: Config, source: str) -> None:
    for dimension in config.space:
        if dimension.name in config.settings:
            raise InputError(f"{source}: {dimension.name} is both fixed and varied. Remove one of the two.")
        if config.design.sampler == "grid" and dimension.levels is None:
            raise InputError(
                f"{source}: a grid cannot cover the range of {dimension.name}. "
                "Give it a step, or list its values."
            )
    if config.trials > MOST_TRIALS:
        raise InputError(
            f"{source}: the grid has {config.trials:,} points, and a study at most {MOST_TRIALS:,} trials. "
            'Take larger steps, or set sampler = "random".'
        )
    if config.method and (config.design.paper_table or METHOD in config.settings):
        setting = "paper_table" if config.design.paper_table else METHOD
        raise InputError(
            f"{source}: {setting} leaves no place for {config.method.name}. Remove one of the two."
        )
    if config.design.paper_table and [dimension.name for dimension in config.space] != ["solve.method"]:
        raise InputError(f"{source}: paper_table compares methods, so [space] must vary solve.method alone.")


def _check_methods(config: Config, source: str) -> None:
    """Every method that is named exists, and so does every argument. The user's method is used.

    The call supplies that method: the config only names it, and gives its arguments.
    """
    own, settings, space = config.method, config.settings, config.space
    for name in [*settings, *(name for dimension in space for name in sorted(dimension.sets))]:
        if name.startswith(ARGUMENT):
            _check_argument(name, own, source)
    fixed, varied = [settings[METHOD]] if METHOD in settings else [], []
    for dimension in space:
        if METHOD in dimension.sets:
            varied = [case.get(METHOD) for case in (dimension.cases or {}).values()]
    known = [*METHODS, *([own.name] if own else [])]
    for method in (*fixed, *varied):
        if method is not None and method not in known:
            raise InputError(
                f"{source}: {METHOD} = {method!r} cannot be used. Choose among: {', '.join(known)}. A config "
                "cannot load code, so give your own method with --method."
            )
    if own and varied and not {None, own.name} & set(varied):
        raise InputError(
            f"{source}: no trial would use the method {own.name}. Add it to the choices of {METHOD}."
        )


def _check_argument(name: str, own: NamedMethod | None, source: str) -> None:
    if own is None:
        raise InputError(f"{source}: {name} is an argument of a method of yours. Give that with --method.")
    _, *arguments = inspect.signature(own.function).parameters.values()
    if not any(each.kind == each.VAR_KEYWORD for each in arguments):
        known = [
            ARGUMENT + each.name
            for each in arguments
            if each.kind in (each.KEYWORD_ONLY, each.POSITIONAL_OR_KEYWORD)
        ]
        if not known:
            raise InputError(f"{source}: {own.name} takes no argument but the problem. Remove {name}.")
        check_known(name, known, f"argument of {own.name},", source)
