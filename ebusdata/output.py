"""An output folder: one writer at a time, nothing overwritten unasked, and results that appear whole.

The hidden folder `.ebusplan` records which job started here, and which files the last finished job wrote.
"""

import csv
import json
import shutil
import tomllib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from os.path import realpath
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ebusdata.errors import InputError
from ebusdata.files import file_hash, write_bytes, write_json

HIDDEN = ".ebusplan"
MARKERS = ("summary.json", "city.toml")
"""A folder counts as finished when it has one of these, so they are removed first and written last."""
REPORTS = (".html", ".geojson")
"""These can be drawn again from the other files."""
EDITABLE = (".csv", ".json", ".toml")
"""Changes to these may be someone's work. Reports and figures can always be made again."""
RECORDS = ("finished", "added", "next")
"""Those that name files which ebusplan wrote."""
OVERWRITE = "Choose another folder, or pass --overwrite."


class Output:
    """A claimed folder."""

    def __init__(self, folder: Path, job: str) -> None:
        self.folder, self.job = folder, job
        self.finished = False
        """This very job has been done here, and its files are as it left them, or only its report is not."""
        self.damaged: list[str] = []
        """Its files that are missing or no longer whole."""

    def tell_reopened(self, of_users_simulator: bool = False) -> None:
        unseen = " They do not reflect any later change in the simulator's data." * of_users_simulator
        tell(
            f"{self.folder} already holds these results, so they are only reopened.{unseen} "
            "Pass --overwrite to compute them again."
        )

    @property
    def scratch(self) -> Path:
        """For what an interrupted job needs in order to resume. It goes when the job is done."""
        return self.folder / HIDDEN / "scratch" / self.job

    @contextmanager
    def publishing(self) -> Iterator[Path]:
        """Yields a folder for the results. Earlier ones stay until all of the new ones are whole."""
        with self._staging() as staging:
            yield staging
            files = {
                p.relative_to(staging).as_posix(): file_hash(p) for p in staging.rglob("*") if p.is_file()
            }
            _refuse_obstacles(self.folder, list(files))
            # A swap that was killed half way left files that only its own record names.
            stale = [name for record in RECORDS for name in _written(self.folder, record)]
            # Written ahead, so that a full disk cannot stop the swap half way.
            write_json(self.folder / HIDDEN / "next.json", {"job": self.job, "files": files})
            self._swap_in(staging, list(files), stale)

    @contextmanager
    def mending(self) -> Iterator[Path]:
        """Yields a folder in which to write the `damaged` files again. All others stay as they are."""
        record = _record(self.folder, "finished")
        with self._staging() as staging:
            yield staging
            _refuse_obstacles(self.folder, self.damaged)
            for name in self.damaged:
                if (staging / name).is_file():
                    record["files"][name] = file_hash((staging / name).replace(self.folder / name))
            write_json(self.folder / HIDDEN / "finished.json", record)

    @contextmanager
    def _staging(self) -> Iterator[Path]:
        staging = self.folder / HIDDEN / "staging"
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir()
        try:
            yield staging
        finally:
            shutil.rmtree(staging, ignore_errors=True)

    def _swap_in(self, staging: Path, files: list[str], stale: list[str]) -> None:
        hidden = self.folder / HIDDEN
        for name in sorted(stale, key=lambda name: name not in MARKERS):
            (self.folder / name).unlink(missing_ok=True)
        for name in sorted(files, key=lambda name: name in MARKERS):
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (staging / name).replace(self.folder / name)
        (hidden / "next.json").replace(hidden / "finished.json")
        for record in ("started.json", "added.json"):
            (hidden / record).unlink(missing_ok=True)
        shutil.rmtree(hidden / "scratch", ignore_errors=True)


@contextmanager
def claim(folder: Path | str, job: str, overwrite: bool = False, reusable: bool = True) -> Iterator[Output]:
    """Hold `folder` for `job`, a digest of all that decides its results.

    The same job resumes or, if it is `reusable`, finds itself finished. Any other needs `overwrite`, which
    replaces only files that ebusplan wrote or is about to write.
    """
    output = Output(Path(folder), job)
    hidden, is_new = output.folder / HIDDEN, not output.folder.exists()
    if not is_new and not output.folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the results.")
    if not overwrite and not hidden.exists() and _has_files(output.folder):
        raise InputError(f"{folder} holds files that ebusplan did not write. {OVERWRITE}")
    with _lock(hidden):
        if not overwrite and _was_finished(output.folder, job, reusable):
            output.damaged = damaged_files(output.folder)
            output.finished = all(name.endswith(REPORTS) for name in output.damaged)
            tell_damaged(output.folder, output.damaged)
        if not output.finished:
            write_json(hidden / "started.json", {"job": job})
        try:
            yield output
        except Exception:
            # A job that failed with nothing to resume from leaves the folder free for a corrected one.
            if not _has_files(output.scratch):
                (hidden / "started.json").unlink(missing_ok=True)
                if not _has_files(output.folder) and not _written(output.folder):
                    shutil.rmtree(output.folder if is_new else hidden, ignore_errors=True)
            raise


def tell(message: str) -> None:
    """What the user should know of this call, and which is no part of its results."""
    warnings.warn(message, stacklevel=2)


def damaged_files(folder: Path) -> list[str]:
    """Those of the finished job that are missing or no longer whole. An edited table is not among them."""
    return [name for name in _changed(folder) if not (folder / name).is_file() or is_damaged(folder / name)]


def tell_damaged(folder: Path, names: list[str]) -> None:
    """Also keeps a copy of each, in case it was somebody's work after all."""
    for name in names:
        if (folder / name).is_file():
            write_bytes(folder / HIDDEN / "damaged" / name, (folder / name).read_bytes())
    if names:
        others = f", and so are {len(names) - 1} more files" if len(names) > 1 else ""
        tell(f"{folder / names[0]} is missing or damaged{others}. Writing that again.")


def keep_apart(folder: Path | str | None, *inputs: object) -> None:
    """Results never go where their input lies, even if asked. Inputs that are not paths are safe."""
    if folder is None:
        return
    for given in inputs:
        if isinstance(given, str | PathLike) and Path(realpath(given)).is_relative_to(realpath(folder)):
            raise InputError(
                f"Results in {folder} could replace their own input, {given}. Choose a separate folder."
            )


@contextmanager
def adding_to(folder: Path) -> Iterator[None]:
    """Files made from a folder's results meanwhile, such as figures, will go when those are replaced."""
    before = set(folder.rglob("*"))
    yield
    if _written(folder):
        new = (
            path.relative_to(folder).as_posix() for path in set(folder.rglob("*")) - before if path.is_file()
        )
        write_json(
            folder / HIDDEN / "added.json", {"files": _written(folder, "added") | dict.fromkeys(new, "")}
        )


def _refuse_obstacles(folder: Path, files: list[str]) -> None:
    """They would stop the swap after the earlier results had gone."""
    for name in files:
        blocked = [folder / name] if (folder / name).is_dir() else []
        blocked += [folder / parent for parent in Path(name).parents if (folder / parent).is_file()]
        if blocked:
            raise InputError(f"{blocked[0]} is in the way of the results. Move it, or choose another folder.")


def _lock(hidden: Path) -> Any:
    try:
        hidden.mkdir(parents=True, exist_ok=True)
        return FileLock(hidden / "lock").acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another process is writing {hidden.parent}. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        raise InputError(
            f"{hidden.parent} cannot be written ({error.strerror}). Choose another folder."
        ) from None


def _was_finished(folder: Path, job: str, reusable: bool) -> bool:
    """Raises if going on would overwrite anything but this job's own work."""
    started, finished = _record(folder, "started"), _record(folder, "finished")
    if started.get("job") == job:
        return False
    if not finished and started:
        raise InputError(
            f"{folder} holds a different job, unfinished. Repeat its command to resume it. {OVERWRITE}"
        )
    if not finished and _has_files(folder):
        raise InputError(f"{folder} holds files that ebusplan did not write. {OVERWRITE}")
    if not finished:
        return False
    if finished.get("job") != job or not reusable:
        raise InputError(f"{folder} holds the results of a different job. {OVERWRITE}")
    for name in _changed(folder):
        if (folder / name).is_file() and not is_damaged(folder / name):
            raise InputError(f"{folder / name} has been changed since it was written. {OVERWRITE}")
    return True


def _changed(folder: Path) -> list[str]:
    written = _written(folder).items()
    return [name for name, was in written if not (folder / name).is_file() or file_hash(folder / name) != was]


def _written(folder: Path, record: str = "finished") -> dict[str, str]:
    """The last finished job's files and their hashes. A record cannot point outside its folder."""
    files = _record(folder, record).get("files", {})
    return {
        name: files[name]
        for name in files
        if (folder / name).parent.resolve().is_relative_to(folder.resolve())
    }


def _record(folder: Path, name: str) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / HIDDEN / f"{name}.json").read_bytes()))
    return {}


def _has_files(folder: Path) -> bool:
    return folder.is_dir() and any(path.name != HIDDEN for path in folder.iterdir())


def is_damaged(path: Path) -> bool:
    """For a file that differs from what was written. No program saves a table in these states."""
    if path.suffix not in EDITABLE or not (content := path.read_bytes()) or content.endswith(b"\0" * 4):
        return True
    if content.endswith((b"\n", b"\r", b"\0")):  # the last is how a line ends in UTF-16
        return False
    text = content.decode("utf-8-sig", errors="replace")
    try:
        if path.suffix != ".csv":
            (json.loads if path.suffix == ".json" else tomllib.loads)(text)
            return False
        rows = list(csv.reader(text.splitlines()))
    except (ValueError, csv.Error):
        return True
    return len(rows) > 1 and len(rows[-1]) < len(rows[0])
