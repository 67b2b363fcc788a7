"""How a study chooses and judges its trials: the section `[study]` of its config."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bilevel.limits import MOST_RUNS
from ebusdata.errors import InputError
from experiments.metrics import METRICS
from experiments.studies.names import check_known

Direction = Literal["minimize", "maximize"]
MOST_TRIALS = 10_000


class Design(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)

    name: str = Field(min_length=1, max_length=200)
    description: str = ""
    sampler: Literal["tpe", "nsga-ii", "random", "grid"] = "tpe"
    trials: int | None = Field(default=None, ge=1, le=MOST_TRIALS)
    seed: int = Field(default=0, ge=0, lt=2**32)
    minimize: list[str] = []
    maximize: list[str] = []
    pruner: Literal["none", "median"] = "none"
    startup_trials: int = Field(default=5, ge=1, le=MOST_TRIALS)
    warmup_runs: int = Field(default=4, ge=2, le=MOST_RUNS)
    parallel: int = Field(default=4, ge=1, le=MOST_TRIALS)
    share: bool = False
    storage: str | None = None
    paper_table: bool = False

    @property
    def objectives(self) -> dict[str, Direction]:
        """Figures and their directions. The first is the `value` of a trial."""
        given: dict[str, Direction] = dict.fromkeys(self.minimize, "minimize")
        given.update(dict.fromkeys(self.maximize, "maximize"))
        return given or {"objective": "minimize"}

    @property
    def learns(self) -> bool:
        """Whether a trial depends on the results of earlier ones."""
        return self.sampler in ("tpe", "nsga-ii") or self.pruner != "none"


def parse_design(section: Mapping[str, Any], source: str) -> Design:
    for key in section:
        check_known(f"study.{key}", [f"study.{known}" for known in Design.model_fields], "key", source)
    listed = {key: [section[key]] for key in ("minimize", "maximize") if isinstance(section.get(key), str)}
    try:
        design = Design(**{**section, **listed})
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].replace("Input should", "it should")
        raise InputError(
            f"{source}: study.{first['loc'][0]} = {first['input']!r} cannot be used: {cause}."
        ) from None
    named = [*design.minimize, *design.maximize]
    for metric in named:
        check_known(metric, METRICS, "figure to optimise", source)
        if named.count(metric) > 1:
            raise InputError(f"{source}: {metric} is an objective twice. Keep one.")
    if design.pruner != "none" and design.objectives != {"objective": "minimize"}:
        raise InputError(
            f"{source}: the pruner compares verified scores, so these must be the only objective. "
            'Set minimize = "objective" alone, or pruner = "none".'
        )
    return design
