"""What would break on Windows, where the tests do not run."""

import ast
from pathlib import Path

import pytest

from ebusplan.packages import PACKAGES

ROOT = Path(__file__).parents[1]
UNIX_MODULES = {"fcntl", "grp", "pty", "pwd", "resource", "termios"}
UNIX_NAMES = {
    *(
        f"os.{name}"
        for name in ("fork", "geteuid", "getpgid", "getuid", "killpg", "mkfifo", "nice", "setsid")
    ),
    *(f"os.{name}" for name in ("getloadavg", "sched_getaffinity", "statvfs", "sysconf", "uname")),
    *(f"signal.{name}" for name in ("SIGALRM", "SIGHUP", "SIGKILL", "SIGPIPE", "alarm", "setitimer")),
}
GUARDED = "luti/external/processes.py"
"""Its own tests run it without these names."""


def faults(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = {getattr(node, "module", None), *(alias.name for alias in node.names)}
            yield from UNIX_MODULES & names
        if isinstance(node, ast.Attribute) and ast.unparse(node) in UNIX_NAMES:
            yield ast.unparse(node)
        if isinstance(node, ast.Call) and uses_the_locales_encoding(node):
            yield ast.unparse(node)


def uses_the_locales_encoding(call):
    name, is_method = ast.unparse(call.func).rpartition(".")[2], isinstance(call.func, ast.Attribute)
    if any(keyword.arg == "encoding" for keyword in call.keywords):
        return False
    if name == "open":
        return any(
            isinstance(each, ast.Constant) and each.value in ("r", "w", "a", "x") for each in call.args
        )
    return is_method and (name, len(call.args)) in (("read_text", 0), ("write_text", 1))


@pytest.mark.parametrize(
    "source", ["import fcntl", "os.killpg(1, 2)", "p.read_text()", "p.write_text(t)", "open(p, 'w')"]
)
def test_the_search_finds_what_it_looks_for(source):
    assert list(faults(source))


def test_nothing_needs_unix_or_the_locales_encoding():
    paths = [path for name in (*PACKAGES, "ebusplan") for path in (ROOT / name).rglob("*.py")]
    found = {p.relative_to(ROOT).as_posix(): list(faults(p.read_text(encoding="utf-8"))) for p in paths}
    assert {name: each for name, each in found.items() if each and name != GUARDED} == {}
