"""The command line. Every command is a thin call into `import ebusplan`, made only once it is chosen."""

import io
import sys
import warnings
from collections.abc import Callable
from typing import Annotated

import typer

import ebusplan
from ebusplan.cli import cities, plans, research
from ebusplan.cli.screen import note

BAD_INPUT, FAILED, INTERRUPTED = 2, 3, 130

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
COMMANDS: dict[str, Callable[..., None]] = {
    "example": cities.example,
    "import": cities.import_city,
    "timetable": cities.timetable,
    "simulate": cities.simulate,
    "site": plans.site,
    "solve": plans.solve,
    "schedule": plans.schedule,
    "rollout": plans.rollout,
    "verify": plans.verify,
    "report": plans.report,
    "sample": research.sample,
    "train": research.train,
    "compare": research.compare,
    "study": research.study,
    "assign": cities.assign,
    "sumo": cities.sumo,
    "settings": cities.settings,
}
for name, command in COMMANDS.items():
    app.command(name)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ebusplan {ebusplan.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", is_eager=True, callback=_show_version)
    ] = False,
) -> None:
    """Plan electric-bus charging stations, fleets and frequencies for a city that answers its service."""


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0, or 1 for a failed verification, 2 for bad input, 3 for any other failure."""
    _write_any_character()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
            app(arguments, prog_name="ebusplan")
    except SystemExit as leaving:
        if leaving.code == INTERRUPTED:
            afresh = "--overwrite" in (sys.argv if arguments is None else arguments)
            note(f"Interrupted. Repeat the command{' without --overwrite' * afresh} to resume.")
        raise
    except MemoryError:
        note("Error: out of memory. Look for a setting of implausible size, or use a larger machine.")
        sys.exit(FAILED)
    except OSError as error:
        place = f" ({error.filename})" if error.filename else ""
        note(f"Error: {error.strerror or error}{place}. Mend that, and repeat the command.")
        sys.exit(FAILED)
    except (ebusplan.InputError, ebusplan.PlanningError, ebusplan.SimulatorError) as error:
        note(f"Error: {error}")
        sys.exit(FAILED if isinstance(error, ebusplan.SimulatorError) else BAD_INPUT)
    except RuntimeError as error:
        from milp import ConsistencyError

        if not isinstance(error, ConsistencyError):
            raise
        note(f"Error: a plan or its bound failed a check, so none is given. The check found that {error}.")
        sys.exit(FAILED)


def _write_any_character() -> None:
    """Redirected output is UTF-8, like our files. A terminal escapes what its encoding lacks."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
