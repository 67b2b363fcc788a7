"""A study's Optuna storage. Only the process that holds the study's folder writes to it."""

import itertools
import re
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import optuna
from optuna.distributions import BaseDistribution
from optuna.storages import BaseStorage, JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock
from optuna.trial import FrozenTrial, TrialState, create_trial
from sqlalchemy.exc import DBAPIError, InterfaceError, OperationalError, SQLAlchemyError

from ebusdata.errors import InputError
from experiments.studies.design import Design
from experiments.studies.result import JOURNAL

RESTORE = "Restore it, or start again with --overwrite."
UNKNOWN = (
    "Give the URL of a database that can be reached and whose driver is installed, such as "
    "sqlite:///study.db."
)
LOST = "Repeat the command when it answers again: finished trials are kept."
PAUSES = (0, 1, 2, 4, 8, 15, 30, 60)
"""Seconds before each new attempt to reach a database: two minutes in all, in which a server can restart."""
ENGINE = {"pool_pre_ping": True, "pool_recycle": 60}
"""A connection lies idle for a whole trial, and a server or a firewall may drop it meanwhile."""
_P = ParamSpec("_P")
_T = TypeVar("_T")


def _reconnecting(method: Callable[_P, _T]) -> Callable[_P, _T]:
    """The method must be safe to repeat, since a write may have arrived although its answer did not."""

    @wraps(method)
    def patient(*arguments: _P.args, **keywords: _P.kwargs) -> _T:
        for pause in PAUSES:
            try:
                return method(*arguments, **keywords)
            except (SQLAlchemyError, optuna.exceptions.StorageInternalError) as error:
                if not _is_dropped(error):
                    raise
            time.sleep(pause)
        return method(*arguments, **keywords)

    return patient


def _is_dropped(error: BaseException) -> bool:
    cause = error if isinstance(error, DBAPIError) else error.__cause__
    if not isinstance(cause, DBAPIError) or isinstance(cause.orig, sqlite3.Error):
        return False
    return cause.connection_invalidated or isinstance(cause, OperationalError | InterfaceError)


class TrialStore:
    """The trials of one study."""

    @_reconnecting
    def __init__(self, storage: BaseStorage, name: str, shown: str) -> None:
        try:
            self._id = storage.get_study_id_from_name(name)
        except KeyError:
            raise InputError(f"{shown} no longer holds the study {name!r}. {RESTORE}") from None
        self._storage, self._study = storage, optuna.load_study(study_name=name, storage=storage)

    @property
    @_reconnecting
    def trials(self) -> list[FrozenTrial]:
        return self._study.get_trials(deepcopy=False)

    @property
    @_reconnecting
    def best(self) -> set[int]:
        """The best trial, or those on the Pareto front."""
        numbers = sorted(trial.number for trial in self._study.best_trials)
        return set(numbers if len(self._study.directions) > 1 else numbers[:1])

    @_reconnecting
    def describe(self, design: Design, about: Mapping[str, Any]) -> None:
        if "ebusplan" not in self._study.user_attrs:
            self._study.set_metric_names(list(design.objectives))
            self._study.set_user_attr("ebusplan", dict(about))

    @_reconnecting
    def start(self, number: int, params: dict[str, Any], distributions: dict[str, BaseDistribution]) -> None:
        """In one write, so that a crash leaves no trial with half of its parameters."""
        if number == len(self._study.get_trials(deepcopy=False)):
            self._study.add_trial(
                create_trial(state=TrialState.RUNNING, params=params, distributions=distributions)
            )

    @_reconnecting
    def report(self, number: int, scores: Mapping[int, float]) -> None:
        trial_id = self._storage.get_trial_id_from_study_id_trial_number(self._id, number)
        for run, score in scores.items():
            self._storage.set_trial_intermediate_value(trial_id, run, score)

    @_reconnecting
    def note(self, number: int, notes: Mapping[str, Any]) -> None:
        trial_id = self._storage.get_trial_id_from_study_id_trial_number(self._id, number)
        for key, note in notes.items():
            self._storage.set_trial_user_attr(trial_id, key, note)

    def end(
        self, number: int, state: TrialState, values: list[float] | None, notes: Mapping[str, Any]
    ) -> None:
        self.note(number, notes)
        self._tell(number, state, values)

    @_reconnecting
    def _tell(self, number: int, state: TrialState, values: list[float] | None) -> None:
        self._study.tell(number, values, state, skip_if_finished=True)


@_reconnecting
def create_study(storage: BaseStorage, design: Design) -> str:
    """Returns its name, which gains a number if the database has such a study already."""
    names = (f"{design.name}-{copy}" if copy > 1 else design.name for copy in itertools.count(1))
    while True:
        with suppress(optuna.exceptions.DuplicatedStudyError):
            directions = list(design.objectives.values())
            return optuna.create_study(
                storage=storage, study_name=next(names), directions=directions
            ).study_name


def open_journal(folder: Path) -> BaseStorage:
    """Whoever wrote last is dead, and may have left a lock or half a line."""
    path = folder / JOURNAL
    path.with_name(f"{JOURNAL}.lock").unlink(missing_ok=True)
    with path.open("ab+") as file:
        file.seek(0)
        file.truncate(file.read().rfind(b"\n") + 1)
    try:
        return JournalStorage(JournalFileBackend(str(path), JournalFileOpenLock(str(path))))
    except (ValueError, KeyError, TypeError, AssertionError):
        raise InputError(f"{path} is damaged. {RESTORE}") from None


@contextmanager
def open_database(url: str) -> Iterator[BaseStorage]:
    try:
        storage = _connect(url)
    except (SQLAlchemyError, ImportError, ValueError, RuntimeError) as error:
        raise _unusable(url, error, UNKNOWN) from None
    try:
        yield storage
    except (SQLAlchemyError, optuna.exceptions.StorageInternalError) as error:
        raise _unusable(url, error, LOST if _is_dropped(error) else UNKNOWN) from None
    finally:
        storage.engine.dispose()


def _connect(url: str) -> RDBStorage:
    """A server that drops us meanwhile is asked again. One that never answers is likelier a wrong URL."""
    for _ in PAUSES:
        try:
            return RDBStorage(url, engine_kwargs=dict(ENGINE))
        except DBAPIError as error:
            if not error.connection_invalidated:
                raise
    return RDBStorage(url, engine_kwargs=dict(ENGINE))


def without_password(url: str) -> str:
    url = re.sub(r"(://[^:/]*):.*@", r"\1:***@", url)
    return re.sub(r"(?i)\b(password|passwd|pwd)=[^&;]*", r"\1=***", url)


def _unusable(url: str, error: Exception, cure: str) -> InputError:
    cause = without_password(str(error.__cause__ or error)).partition("\n")[0]
    return InputError(f"The storage {without_password(url)} cannot be used ({cause}). {cure}")
