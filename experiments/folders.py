"""An experiment's folder. Unlike a run's it grows: more trials or seeds join those that are there."""

import json
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from bilevel.migrations import OBJECTIVE, changed_model, identity_of_experiment, terms_of
from bilevel.results.folder import SUMMARY, read_summary, reopen_run, write_run
from bilevel.results.run import Run
from bilevel.results.summary import parameters
from bilevel.results.tables import HISTORY
from bilevel.settings import Settings, flatten
from ebusdata.city import City
from ebusdata.errors import InputError
from ebusdata.files import digest, write_json
from ebusdata.output import HIDDEN, OVERWRITE, REPORTS, Output, claim, damaged_files, tell, tell_damaged
from ebusdata.stored import read_results, read_versioned
from experiments.studies.design import Design

FORMAT_VERSION = 1
UPGRADED = (
    "This folder was continued after the built-in simulator's code had changed, so its earlier and later "
    "scores may not compare. Each run's summary.json has its versions. --overwrite solves them all again."
)
AddReport = Callable[[Run, Path], object]
"""Adds files, such as a report, to a run's folder before it appears."""


@dataclass(frozen=True)
class ExperimentKind:
    name: str
    """`study` or `comparison`."""
    runs: str
    """The subfolder that holds its runs."""
    files: tuple[str, ...]

    @property
    def manifest(self) -> str:
        return f"{self.name}.json"


@dataclass(frozen=True)
class LockedFolder:
    """A folder that this process alone may write."""

    kind: ExperimentKind
    output: Output
    identity: Mapping[str, Any]
    earlier: dict[str, Any] | None
    """The manifest of the experiment that goes on here, or None for a new one."""

    @property
    def folder(self) -> Path:
        return self.output.folder

    def begin(self, summary: Mapping[str, Any]) -> dict[str, Any]:
        """Write the manifest, and return it. A new experiment first clears away its predecessor."""
        if self.earlier is None:
            if (self.folder / self.kind.manifest).is_file():
                # A copy may lack the hidden record of its files, and its runs must not pass for new ones.
                for stale in list((self.folder / self.kind.runs).glob(f"*/{SUMMARY}")):
                    stale.unlink()
            for name in (self.kind.manifest, *self.kind.files):
                (self.folder / name).unlink(missing_ok=True)
            for hidden in list((self.folder / self.kind.runs).glob(f"*/{HIDDEN}")):
                _remove_run(hidden.parent)
            with self.output.publishing() as staging:
                write_json(staging / self.kind.manifest, self._manifest(summary))
        return self.update(summary)

    def update(self, summary: Mapping[str, Any]) -> dict[str, Any]:
        write_json(self.folder / self.kind.manifest, self._manifest(summary))
        return self._manifest(summary)

    def keep(self, run: Run, name: str, add_report: AddReport) -> None:
        with (
            claim(self.folder / name, self.output.job, overwrite=True) as output,
            output.publishing() as staging,
        ):
            write_run(run, staging)
            add_report(run, staging)

    def has(self, name: str) -> bool:
        """Whether that run is there, and can be read."""
        return (self.folder / name / SUMMARY).is_file() and not self.has_broken(name)

    def has_broken(self, name: str) -> bool:
        return not all(file.endswith(REPORTS) for file in damaged_files(self.folder / name))

    @property
    def finished_runs(self) -> Iterator[Path]:
        folders = sorted((self.folder / self.kind.runs).glob("*")) if self.earlier else []
        return (folder for folder in folders if self.has(f"{self.kind.runs}/{folder.name}"))

    def refuse_to_mix(self, city: City, *, by_surrogate: bool) -> None:
        """Call before adding runs of `city`, some of which may be `by_surrogate`."""
        for run in self.finished_runs:
            if cause := changed_model(read_summary(run), city, by_surrogate=by_surrogate):
                raise InputError(
                    f"Since {run} was solved, {cause}, so new runs would not compare with it. The "
                    f"{self.kind.name} is left as it is, and `ebusplan report` still reads it. {OVERWRITE}"
                )

    def reopen(self, names: Sequence[str], add_report: AddReport) -> None:
        """Say that these runs were made before, and draw their damaged reports again."""
        whole = 0
        for name in names:
            output = Output(self.folder / name, self.output.job)
            output.damaged = damaged_files(output.folder)
            tell_damaged(output.folder, output.damaged)
            if self.has(name):
                whole += 1
                if output.damaged:
                    reopen_run(output, add_report)
        if whole:
            tell(
                f"{self.folder} already holds {whole} of these {self.kind.runs}, which are only reopened. "
                "Pass --overwrite to solve them again."
            )

    def drop_scratch(self) -> None:
        shutil.rmtree(self.output.scratch, ignore_errors=True)

    def _manifest(self, summary: Mapping[str, Any]) -> dict[str, Any]:
        earlier_keys = self.earlier["simulator_keys"] if self.earlier else []
        first = _first_identity(self.earlier, self.identity)
        return {
            "format_version": FORMAT_VERSION,
            **summary,
            "simulator_keys": list(dict.fromkeys(earlier_keys + summary["simulator_keys"])),
            "identity": self.identity,
        } | ({} if first == self.identity else {"first_identity": first})


@contextmanager
def lock_folder(
    folder: Path, kind: ExperimentKind, identity: Mapping[str, Any], overwrite: bool
) -> Iterator[LockedFolder]:
    """`identity` is all that decides the results. With the same one an experiment goes on."""
    identity, earlier = json.loads(json.dumps(identity)), None
    if not overwrite and (folder / kind.manifest).is_file():
        earlier = read_manifest(folder, kind)
        changed = differences(earlier["identity"], identity)
        if changed and _holds_work(folder, kind):
            raise InputError(
                f"{folder} holds a different {kind.name}: it differs in {', '.join(changed[:3])}. {OVERWRITE}"
            )
        # One in which everything failed gives way to its correction.
        overwrite, earlier = True, None if changed else earlier
    with claim(folder, digest([kind.name, _first_identity(earlier, identity)]), overwrite) as output:
        if terms := terms_of(_first_identity(earlier, identity)):
            tell(
                f"{folder} began under an earlier release, so it keeps the objective {terms[OBJECTIVE]} and "
                "has no service standards. --overwrite starts again with today's defaults."
            )
        yield LockedFolder(kind, output, identity, earlier)


def began_with(folder: Path, kind: ExperimentKind, overwrite: bool) -> dict[str, Any]:
    """The first identity of the experiment that is to go on in this folder, or nothing for a new one."""
    if overwrite or not (folder / kind.manifest).is_file() or not _holds_work(folder, kind):
        return {}
    return dict(_first_identity(read_manifest(folder, kind), {}))


def read_manifest(folder: Path, kind: ExperimentKind) -> dict[str, Any]:
    path = folder / kind.manifest
    if not path.is_file():
        raise InputError(f"{folder} is not a {kind.name}: it has no {kind.manifest}. Give the --out of one.")
    parts = {"identity": dict, "simulator_keys": list}
    return read_versioned(path, FORMAT_VERSION, parts, "start again with --overwrite")


def upgrade_warnings(manifest: Mapping[str, Any]) -> list[str]:
    return [UPGRADED] if len(manifest["simulator_keys"]) > 1 else []


def histories(folder: Path, rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The `history.csv` of each row that has a folder, one below the other, led by the row's `keys`."""
    tables = [
        read_results(path).assign(**{key: row[key] for key in keys})
        for row in rows.to_dict("records")
        if row["folder"] and (path := folder / row["folder"] / "history.csv").is_file()
    ]
    columns = [*keys, *HISTORY]
    return pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)


def _first_identity(earlier: Mapping[str, Any] | None, identity: Mapping[str, Any]) -> Any:
    """Unfinished work lies under the identity that it began with, which may since have gained a setting."""
    return earlier.get("first_identity", earlier["identity"]) if earlier else identity


def _holds_work(folder: Path, kind: ExperimentKind) -> bool:
    return any((folder / kind.runs).glob(f"*/{SUMMARY}")) or any((folder / HIDDEN).rglob("*.npz"))


def _remove_run(folder: Path) -> None:
    """Publishing nothing removes what ebusplan wrote there, and only that."""
    with claim(folder, "", overwrite=True) as output, output.publishing():
        pass
    shutil.rmtree(folder / HIDDEN)
    for path in [*sorted(folder.rglob("*"), reverse=True), folder]:
        with suppress(OSError):
            path.rmdir()


_ABSENT = object()


def differences(then: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """The names in which two identities differ. A setting that did not yet exist was at its default."""
    after = dict(flatten(now))
    # A call may name a value that was the default then, and has not changed the experiment by that.
    repeated = {name: value for name, value in flatten(then) if after.get(name, _ABSENT) == value}
    defaults = {name: value for name, value in _defaults().items() if name in after}
    before = defaults | identity_of_experiment(then, after) | repeated
    return [name for name in after | before if after.get(name, _ABSENT) != before.get(name, _ABSENT)]


@cache
def _defaults() -> dict[str, Any]:
    return dict(flatten({**parameters(Settings()), "study": Design(name="any").model_dump(mode="json")}))
