"""Our packages have plain names, which a user's own `experiments.py` or `surrogate/` can hide."""

import sys
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("ebusdata", "luti", "milp", "surrogate", "bilevel", "experiments")
"""Each imports only those before it."""
WITHOUT_EXPERIMENTS = ("ebusplan.api.cities", "ebusplan.api.simulations")
ROOT = Path(__file__).resolve().parents[1]


def uncover(only: Path | None = None) -> None:
    """Let Python find our packages before whatever hides them, or before the file `only` if that does.

    This changes the search path, which worker processes inherit.
    """
    for name in PACKAGES:
        hider = None if name in sys.modules else _hider(name)
        if hider is not None and only in (None, hider):
            entries = [entry for entry in sys.path if Path(entry).resolve() == hider.parent]
            others = [entry for entry in sys.path if entry not in entries]
            sys.path[:] = [*others, *([] if str(ROOT) in others else [str(ROOT)]), *entries]


def uncover_from_script() -> None:
    """A script does not import itself, so one that is called `experiments.py` can simply run."""
    if script := getattr(sys.modules.get("__main__"), "__file__", None):
        uncover(only=Path(script).resolve())


def needed_by(module: str) -> tuple[str, ...]:
    """The packages that one of our modules may import."""
    package = "bilevel" if module in WITHOUT_EXPERIMENTS else module.partition(".")[0]
    return PACKAGES[: PACKAGES.index(package) + 1] if package in PACKAGES else PACKAGES


def refuse_hidden(names: Iterable[str]) -> None:
    """The user's program may import its own module of that name, so ours cannot take its place."""
    for name in names:
        if (hider := _hider(name)) is not None:
            raise ImportError(
                f"{hider} hides the package `{name}`, which is part of ebusplan. Rename it, for example to "
                f"my_{hider.name}."
            )


def _hider(name: str) -> Path | None:
    """The file or folder that `import name` would load in place of ours."""
    spec = find_spec(name)
    if spec is None or not (ROOT / name).is_dir():
        return None
    place = next(iter(spec.submodule_search_locations or ()), spec.origin)
    if place is None or Path(place).resolve() == (ROOT / name).resolve():
        return None
    return Path(place).parent.resolve() / Path(place).name
