import re
from pathlib import Path

import numba
import pytest

from ebusdata.jit import on_first_compilation

ROOT = Path(__file__).parents[2]
INTERNALS = re.compile(
    r"numba\.(core|extending)|from numba import .*\b(core|extending)\b|(from|import) llvmlite"
    r"|\b_nrt\b|no_c(python|func)_wrapper|jit\(.*\b_\w+="
)


@pytest.mark.parametrize(
    "package",
    [
        "bilevel",
        "ebusdata",
        "ebusplan",
        "experiments",
        "luti",
        "milp",
        "surrogate",
    ],
)
def test_only_the_jit_module_uses_numbas_internals(package):
    users = {path for path in (ROOT / package).rglob("*.py") if INTERNALS.search(path.read_text("utf-8"))}
    assert users == set((ROOT / package).glob("jit.py") if package == "ebusdata" else ())


def test_only_the_first_compilation_is_announced():
    calls, kernel = [], numba.njit(lambda number: number + 1)
    with on_first_compilation(lambda: calls.append(1)):
        assert (kernel(1), kernel(0.5)) == (2, 1.5)
    assert calls == [1]
