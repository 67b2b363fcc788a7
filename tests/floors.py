"""Prints pip constraints that hold each dependency at the lowest version that pyproject.toml admits.

Those that constraints.txt pins are left to it.
"""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def floors():
    pinned = re.findall(r"^[\w.-]+", (ROOT / "constraints.txt").read_text(encoding="utf-8"), re.M)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    for requirement in project["dependencies"]:
        if not (found := re.match(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", requirement)):
            raise SystemExit(f"pyproject.toml gives no lowest version for {requirement}.")
        if found[1] not in pinned:
            yield f"{found[1]}=={found[2]}"


if __name__ == "__main__":
    print(*floors(), sep="\n")
