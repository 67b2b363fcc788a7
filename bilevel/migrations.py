"""What earlier releases stored, read as today's.

Runs of formats 1 to 3 and cities of format 1 date from before welfare, the service standards and the present
surrogate method. A city is input, so it takes today's defaults. A run or an experiment is a result, so it
keeps the objective and the rules that it was made with. No file is rewritten.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from bilevel.evaluation.simulators import BUILT_IN
from bilevel.settings import REMOVED, Changes, Settings, flatten, setting_fields
from ebusdata.city import City, read_city
from ebusdata.city.folder import SETTINGS_FILE, format_of
from ebusdata.city.ridership import Counts
from ebusdata.generating.assemble import GENERATED
from ebusdata.output import tell
from ebusdata.section import NONE
from surrogate.settings import DENSE_WIDTH

NO_STANDARDS = dict.fromkeys(
    ("planning.max_change", "planning.max_step", "planning.fixed_routes", "solve.min_benefit")
)
"""The rules of formats 1 to 3."""
CAP = "planning.max_frequency"
OBJECTIVE, HIDDEN, LAYERS = "solve.objective", "surrogate.hidden", "surrogate.layers"
FORMER_DEFAULTS = {
    name: field.default for name, field in setting_fields().items() if not field.is_required()
} | {
    OBJECTIVE: "per-trip",
    HIDDEN: 6,
    "surrogate.radius": 2.0,
    "surrogate.thorough": False,
    "surrogate.verify_every": 1,
    "surrogate.nodes": 20,
    "surrogate.free_routes": 4,
}
"""Those of formats 1 to 3. Whoever changes a default adds its former value here."""
METHODS_CODE = "the method's code"
"""In a study's identity."""
FORMER_FINGERPRINT_LENGTH = 24
"""Of a user's method, when it hashed all that the method could reach. It cannot be made again."""
FORMER_DENSE_WIDTH = 4
SPELLED_OUT = 50
"""A `city.toml` with more settings was written by a release, which lists over 80, chosen or not."""


def open_city(folder: Path | str, *, tells: bool = True) -> City:
    """`read_city`, with today's settings. It `tells` of chosen ones that it leaves out."""
    city = read_city(folder)
    if format_of(folder) > 1:
        return city
    chosen = dict(flatten(city.settings))
    if len(chosen) > SPELLED_OUT:
        chosen = _without_former_defaults(chosen)
    kept = _for_todays_surrogate(chosen)
    if tells:
        _tell_ignored([name for name in chosen if name not in kept], str(Path(folder) / SETTINGS_FILE))
    return _with_settings(city, kept)


def city_of_run(folder: Path, summary: Mapping[str, Any]) -> City:
    """A run's own city, with the objective and the rules under which the run was made."""
    city = open_city(folder, tells=False)
    terms = {
        name: NONE if value is None else value for name, value in terms_of(summary["parameters"]).items()
    }
    return _with_settings(city, dict(flatten(city.settings)) | terms) if terms else city


def settings_of_config(section: Changes, source: str) -> dict[str, Any]:
    """The fixed settings of a study's config, by dotted name."""
    chosen = dict(flatten(section))
    _tell_ignored([name for name in chosen if name in REMOVED], source)
    return {name: value for name, value in chosen.items() if name not in REMOVED}


def is_before_welfare(summary: Mapping[str, Any]) -> bool:
    """Such a run states no welfare, only warned of limits that it missed, and ran piles at full power."""
    return bool(summary["format_version"] < 4)


def is_first_format(summary: Mapping[str, Any]) -> bool:
    """Such a run has no bus-hours, operating cost or plan for today's service."""
    return bool(summary["format_version"] == 1)


def settings_of_run(summary: Mapping[str, Any]) -> Settings:
    """Those under which a stored run was made, and by which it is checked."""
    chosen = dict(flatten(summary["parameters"]))
    if is_before_welfare(summary):
        chosen = _for_todays_surrogate(chosen) | NO_STANDARDS
    return Settings().changed(chosen, source="summary.json")


def terms_of(parameters: Changes) -> dict[str, Any]:
    """The objective and rules of a run or an experiment from before welfare. A later one gives nothing."""
    stored = dict(flatten(parameters))
    if not any(name in stored for name in REMOVED):
        return {}
    return {OBJECTIVE: stored.get(OBJECTIVE, FORMER_DEFAULTS[OBJECTIVE]), **NO_STANDARDS}


def settings_of_experiment(first_identity: Changes, city: City, chosen: Changes) -> dict[str, Any]:
    """The `chosen` settings, with which to go on with an experiment that began under `first_identity`.

    One from before welfare keeps its objective and rules where nothing else is chosen. One from before
    format 3, which brought `surrogate.embedding`, goes without the cap that generated cities now have.
    """
    first, settings = dict(flatten(first_identity)), dict(flatten(chosen))
    had_no_cap = first and "surrogate.embedding" not in first and first.get(CAP) != GENERATED.max_frequency
    if had_no_cap and city.generated and settings.get(CAP) == GENERATED.max_frequency:
        del settings[CAP]
    return terms_of(first) | settings


def identity_of_experiment(identity: Changes, now: Mapping[str, Any]) -> dict[str, Any]:
    """A stored identity by dotted name. A setting that it lacks is at today's default.

    What an earlier release did not record is taken to be as it is `now`, and is held fixed from then on.
    """
    stored, terms = dict(flatten(identity)), terms_of(identity)
    if not terms:
        return stored
    if METHODS_CODE in stored and is_same_method(stored[METHODS_CODE], now.get(METHODS_CODE)):
        stored[METHODS_CODE] = now[METHODS_CODE]
    unrecorded = {"timetable": now["timetable"]} if "timetable" in now else {}
    return unrecorded | _for_todays_surrogate(_without_former_defaults(stored)) | terms


def is_same_method(then: str | None, now: str | None) -> bool:
    """By their fingerprints."""
    if then and now and len(then) == FORMER_FINGERPRINT_LENGTH:
        tell("Your method ran under an earlier release, and is taken to be unchanged. If not, rename it.")
        return True
    return then == now


def changed_model(summary: Mapping[str, Any], city: City, *, by_surrogate: bool) -> str | None:
    """Why a new run of `city`, which may be `by_surrogate`, would not compare with this stored one."""
    if by_surrogate and summary["method"] == "surrogate" and is_before_welfare(summary):
        return "the surrogate method has been rewritten"
    if is_before_welfare(summary) and summary["parameters"]["planning"].get("rules") == "operational":
        return "the hourly model has come to be corrected by the schedule"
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
    defaults = to_jsonable_python(FORMER_DEFAULTS)
    return {name: value for name, value in settings.items() if (name, value) not in defaults.items()}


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
