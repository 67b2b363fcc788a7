"""What earlier releases stored, read as today's.

Runs of formats 1 to 3 and cities of format 1 date from before welfare, the service standards and the present
surrogate method. A city is input, so it takes today's defaults. A run or an experiment is a result, so it
keeps the objective and the rules that it was made with. No file is rewritten.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from bilevel.evaluation.simulators import BUILT_IN
from bilevel.settings import REMOVED, Changes, Settings, flatten
from ebusdata.city import City, read_city
from ebusdata.city.folder import SETTINGS_FILE, format_of
from ebusdata.city.ridership import Counts
from ebusdata.output import tell
from ebusdata.section import NONE
from surrogate.settings import DENSE_WIDTH

NO_STANDARDS = dict.fromkeys(
    ("planning.max_change", "planning.max_step", "planning.fixed_routes", "solve.min_benefit")
)
"""The rules of formats 1 to 3."""
OBJECTIVE, HIDDEN, LAYERS = "solve.objective", "surrogate.hidden", "surrogate.layers"
FORMER_DEFAULTS = {
    OBJECTIVE: "per-trip",
    "surrogate.model": "network",
    HIDDEN: 6,
    LAYERS: 1,
    "surrogate.neighbours": 10,
    "surrogate.epochs": 120,
    "surrogate.regularisation": 1.0,
    "surrogate.samples": 2,
    "surrogate.sketch_samples": 8,
    "surrogate.thorough": False,
    "surrogate.sample_spread": 0.2,
    "surrogate.radius": 2.0,
    "surrogate.verify_every": 1,
    "surrogate.proposals": 1,
    "surrogate.nodes": 20,
    "surrogate.free_routes": 4,
    "surrogate.embedding": "local",
    "surrogate.whole_gap": 0.005,
    "surrogate.whole_radius": 0.25,
}
FORMER_DENSE_WIDTH = 4
SPELLED_OUT = 50
"""A `city.toml` with more settings was written by a release, which lists over 80, chosen or not."""


def open_city(folder: Path | str, *, quiet: bool = False) -> City:
    """`read_city`, with today's settings. Unless `quiet`, it tells of chosen ones that it leaves out."""
    city = read_city(folder)
    if format_of(folder) > 1:
        return city
    chosen = dict(flatten(city.settings))
    if len(chosen) > SPELLED_OUT:
        chosen = _without_former_defaults(chosen)
    kept = _for_todays_surrogate(chosen)
    if not quiet:
        _tell_ignored([name for name in chosen if name not in kept], str(Path(folder) / SETTINGS_FILE))
    return _with_settings(city, kept)


def city_of_run(folder: Path, summary: Mapping[str, Any]) -> City:
    """A run's own city, with the objective and the rules under which the run was made."""
    city = open_city(folder, quiet=True)
    terms = {
        name: NONE if value is None else value for name, value in terms_of(summary["parameters"]).items()
    }
    return _with_settings(city, dict(flatten(city.settings)) | terms) if terms else city


def settings_of_config(section: Changes, source: str) -> dict[str, Any]:
    """The fixed settings of a study's config, by dotted name."""
    chosen = dict(flatten(section))
    _tell_ignored([name for name in chosen if name in REMOVED], source)
    return {name: value for name, value in chosen.items() if name not in REMOVED}


def settings_of_run(summary: Mapping[str, Any]) -> Settings:
    """Those under which a stored run was made, and by which it is checked."""
    chosen = dict(flatten(summary["parameters"]))
    if summary["format_version"] < 4:
        chosen = _for_todays_surrogate(chosen) | NO_STANDARDS
    return Settings().changed(chosen, source="summary.json")


def terms_of(parameters: Changes) -> dict[str, Any]:
    """The objective and rules of a run or an experiment from before welfare. A later one gives nothing."""
    stored = dict(flatten(parameters))
    if not any(name in stored for name in REMOVED):
        return {}
    return {OBJECTIVE: stored.get(OBJECTIVE, FORMER_DEFAULTS[OBJECTIVE]), **NO_STANDARDS}


def identity_of_experiment(identity: Changes) -> dict[str, Any]:
    """A stored identity by dotted name. What it lacks is at today's default."""
    stored, terms = dict(flatten(identity)), terms_of(identity)
    return _for_todays_surrogate(_without_former_defaults(stored)) | terms if terms else stored


def changed_model(summary: Mapping[str, Any], city: City, *, by_surrogate: bool) -> str | None:
    """Why a new run of `city`, which may be `by_surrogate`, would not compare with this stored one."""
    if by_surrogate and summary["method"] == "surrogate" and summary["format_version"] < 4:
        return "the surrogate method has been rewritten"
    if (
        summary.get("simulator") == BUILT_IN
        and summary.get("simulator_version", 1) < 3
        and city.ridership is not None
        and Counts.of(city).moved.any()
    ):
        return "the simulator has changed how it places riders who were counted in hours without buses"
    return None


def _with_settings(city: City, settings: Mapping[str, Any]) -> City:
    sections: dict[str, dict[str, Any]] = {}
    for name, value in settings.items():
        section, _, key = name.partition(".")
        sections.setdefault(section, {})[key] = value
    return replace(city, settings=sections)


def _without_former_defaults(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if (name, value) not in FORMER_DEFAULTS.items()}


def _for_todays_surrogate(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A dense model keeps its size. The sizes of the former network say nothing of today's."""
    is_dense = settings.get("surrogate.model") == "dense"
    gone = REMOVED if is_dense else (*REMOVED, HIDDEN, LAYERS)
    kept = {name: value for name, value in settings.items() if name not in gone}
    if type(kept.get(HIDDEN)) is int:
        kept[HIDDEN] = max(round(kept[HIDDEN] * FORMER_DENSE_WIDTH / DENSE_WIDTH), 1)
    return kept


def _tell_ignored(names: list[str], source: str) -> None:
    if names:
        tell(f"{source}: ignoring {', '.join(names)}, which tuned the former surrogate method.")
