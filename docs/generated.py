"""The parts of the reference that are read off the code. A page asks with `<!-- generated: NAME -->`."""

import ast
import inspect
import re
import tomllib
from pathlib import Path

import typer

import ebusplan
from bilevel.settings import Settings, setting_fields
from ebusdata.city.schema import TABLES
from ebusdata.importing.roads.network import CLASSES
from ebusplan.cli import app
from experiments.metrics import METRICS
from experiments.studies.shipped import shipped_configs

ROOT = Path(__file__).parents[1]
PACKAGES = ("bilevel", "surrogate", "milp", "luti", "ebusdata", "experiments")


def text(words):
    """Plain text or a docstring as Markdown: only what stands in backticks is markup."""
    parts = re.split(r"(`+[^`]+`+)", str(words))
    parts[::2] = [re.sub(r"([$*<\[_])", r"\\\1", part) for part in parts[::2]]
    return "".join(parts)


def table(header, rows):
    def line(cells):
        return "| " + " | ".join(" ".join(str(cell).split()).replace("|", r"\|") for cell in cells) + " |"

    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows), ""])


def commands():
    for name, command in typer.main.get_command(app).commands.items():
        rows = []
        for each in command.params:
            value = "" if getattr(each, "is_flag", False) else each.metavar or each.name.upper()
            spelled = f"{each.opts[0]} {value}" if each.param_type_name == "option" else value
            usual = "" if each.default in (None, False) else f" [default: {each.default}]"
            meaning = (each.help or "") + usual + " [required]" * each.required
            rows.append((f"`{spelled.strip()}`", text(meaning)))
        yield f"## {name}\n\n{text(command.help)}\n\n{table(['Argument', 'Meaning'], rows)}"


def settings():
    sections = {name: [] for name in Settings().sections()}
    for name, field in setting_fields().items():
        section, key = name.split(".")
        default = "required" if field.is_required() else "unset" if field.default is None else field.default
        shown = f"{len(default)} values" if isinstance(default, tuple) and len(default) > 4 else default
        shown = str(shown).lower() if isinstance(shown, bool) else shown
        sections.setdefault(section, []).append((f"`{key}`", shown, text(field.description)))
    for section, rows in sections.items():
        yield f"## {section}\n\n{table(['Key', 'Default', 'Meaning'], rows)}"


def python():
    kinds = {"Functions": [], "Classes": [], "Errors": []}
    for name in ebusplan.__all__:
        if inspect.isfunction(member := getattr(ebusplan, name)):
            kinds["Functions"].append(f".. autofunction:: ebusplan.{name}")
        elif issubclass(member, Exception):
            kinds["Errors"].append(f".. autoexception:: ebusplan.{name}")
        else:
            kinds["Classes"].append(
                f".. autoclass:: ebusplan.{name}\n   :members:\n   :exclude-members: model_config"
            )
    for kind, directives in kinds.items():
        yield f"## {kind}\n\n```{{eval-rst}}\n" + "\n\n".join(directives) + "\n```"


def city_tables():
    def names(columns):
        return ", ".join(f"`{column.name}`" for column in columns)

    rows = []
    for each in TABLES.values():
        optional = [column for column in each.columns if column.optional or column.default is not None]
        needed = [column for column in each.columns if column not in optional]
        file = f"`{each.file}`" + " (optional)" * each.optional
        rows.append((file, names(needed), names(optional), f"{each.limit:,}" if each.limit else ""))
    yield table(["File", "Columns", "Optional columns", "Most rows"], rows)


def road_classes():
    rows = [(name, f"`{words}`" * bool(words), *figures) for name, words, *figures in CLASSES.itertuples()]
    yield table(["Class", "Pattern in `facility_type`", "km/h", "Lanes", "Vehicles per lane and hour"], rows)


def figures():
    yield table(["Name", "Is", "Unit"], [(f"`{name}`", *map(text, each)) for name, each in METRICS.items()])


def studies():
    configs = {name: tomllib.loads(path.read_text("utf-8")) for name, path in shipped_configs().items()}
    rows = [(f"`{name}`", text(config["study"]["description"])) for name, config in sorted(configs.items())]
    yield table(["Name", "Studies"], rows)


def algorithms():
    """A module whose docstring goes on after its first line describes a method."""
    for package in PACKAGES:
        yield f"## {package}"
        for path in sorted((ROOT / package).rglob("*.py")):
            if "\n\n" in (described := ast.get_docstring(ast.parse(path.read_text("utf-8"))) or ""):
                yield f"**`{path.relative_to(ROOT).as_posix()}`.** {text(described)}"


PARTS = {
    each.__name__: each
    for each in (commands, settings, python, city_tables, road_classes, figures, studies, algorithms)
}


def fill_in(page):
    return re.sub(r"<!-- generated: (\w+) -->", lambda asked: "\n\n".join(PARTS[asked[1]]()), page)
